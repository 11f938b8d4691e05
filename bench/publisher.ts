// Publishes with confirms until its input ends, and prints the longest wait for one: `publisher.ts FOLDER ADDRESS...`.
// It runs inside a lab's network, and goes on to the next broker as soon as one fails.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, credentials } from 'amqplib';
import { clientTls } from './client-tls.ts';

const [folder = '', ...addresses] = process.argv.slice(2);
const tls = clientTls(folder);
const PAUSE_MS = 20;

let [since, longest, confirmed] = [0, 0, 0];

async function publishTo(hostname: string): Promise<void> {
  const connection = await connect(
    { protocol: 'amqps', hostname },
    { ...tls, credentials: credentials.external(), timeout: 1000 },
  );
  const channel = (await connection.on('error', () => {}).createConfirmChannel()).on('error', () => {});
  try {
    await channel.assertQueue('bench', { arguments: { 'x-queue-type': 'quorum' } });
    for (;;) {
      channel.sendToQueue('bench', Buffer.from('x'), { persistent: true });
      await channel.waitForConfirms();
      if (confirmed++ === 0) console.log('ready');
      else longest = Math.max(longest, performance.now() - since);
      await sleep(PAUSE_MS);
      since = performance.now();
    }
  } finally {
    connection.close().catch(() => {});
  }
}

process.stdin.resume().on('end', () => {
  console.log(Math.max(longest, performance.now() - since) / 1000, confirmed);
  process.exit();
});
for (let turn = 0; ; turn++) await publishTo(addresses[turn % addresses.length] ?? '').catch(() => sleep(PAUSE_MS));
