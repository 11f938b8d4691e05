// Places an order every second. One that the brokers have not confirmed is sent again.
import { setTimeout as sleep } from 'node:timers/promises';
import { stayConnected } from './rabbitmq.js';

let number = 1;

await stayConnected(async (channel) => {
  for (;;) {
    channel.publish('orders', 'order.placed', Buffer.from(JSON.stringify({ number })), { persistent: true });
    await channel.waitForConfirms();
    console.log(`placed order ${number++}`);
    await sleep(1000);
  }
});
