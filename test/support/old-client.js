// A program from before the move: `old-client.js publish|consume URL_FILE CA_FILE`. It knows a URL with its password, and
// connects anew whenever that file changes. It prints each number that is confirmed, or that it has received.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, credentials } from 'amqplib';

const [task, urlFile, caFile] = process.argv.slice(2);
const url = () => readFileSync(urlFile, 'utf8');
let number = 0;

for (;;) {
  const used = url();
  let connection;
  try {
    // amqplib decodes the password in a URL as Latin-1.
    const { username, password } = new URL(used);
    connection = await connect(used, {
      credentials: credentials.plain(username, decodeURIComponent(password)),
      ca: used.startsWith('amqps') ? readFileSync(caFile) : undefined,
      servername: 'rabbitmq.service.consul',
    });
    const channel = (await connection.on('error', () => {}).createConfirmChannel()).on('error', () => {});
    if (task === 'consume') {
      await channel.prefetch(1);
      // It is slower than the publisher, so the old cluster has a backlog to drain.
      await channel.consume('billing', async (message) => {
        console.log(message.content.toString());
        await sleep(used.startsWith('amqps') ? 0 : 200);
        await Promise.resolve()
          .then(() => channel.ack(message))
          .catch(() => {});
      });
    }
    while (url() === used) {
      if (task === 'publish') {
        channel.publish('orders', 'order.placed', Buffer.from(String(++number)), { persistent: true });
        await channel.waitForConfirms();
        console.log(number);
      }
      await sleep(50);
    }
  } catch (error) {
    console.error(error.message);
    await sleep(500);
  }
  await connection?.close().catch(() => {});
}
