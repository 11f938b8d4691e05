// Bills each order. After a lost connection one may come twice, so real billing must know the numbers that it has seen.
import { stayConnected } from './rabbitmq.js';

await stayConnected(async (channel) => {
  await channel.prefetch(10);
  await channel.consume('billing', (message) => {
    // The broker has cancelled this consumer.
    if (!message) return channel.close();
    try {
      console.log(`billed order ${JSON.parse(message.content).number}`);
      channel.ack(message);
    } catch {
      // The policy `retries` sends it to billing-dead.
      channel.reject(message, false);
    }
  });
});
