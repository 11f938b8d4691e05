// Runs inside a lab's network: `load.ts messages|connections FOLDER ADDRESS PORT`. Keeps a broker busy, and prints the
// seconds that one message or one connection takes.
import { connect, type ChannelModel, credentials } from 'amqplib';
import { clientTls } from './client-tls.ts';

const [kind, folder = '', hostname, port] = process.argv.slice(2);
const SECONDS = 5;
const MESSAGE = Buffer.alloc(1000);
const options = { ...clientTls(folder), credentials: credentials.external(), noDelay: true };
const open = (): Promise<ChannelModel> => connect({ protocol: 'amqps', hostname, port: Number(port) }, options);

async function secondsEach(atOnce: number, work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  let count = 0;
  async function repeat(): Promise<void> {
    for (; performance.now() - start < SECONDS * 1000; count++) await work();
  }
  await Promise.all(Array.from({ length: atOnce }, repeat));
  return (performance.now() - start) / 1000 / count;
}

async function messages(): Promise<number> {
  const [sender, receiver] = [await (await open()).createConfirmChannel(), await (await open()).createChannel()];
  await sender.assertQueue('bench', { arguments: { 'x-queue-type': 'quorum' } });
  await receiver.prefetch(200);
  await receiver.consume('bench', (message) => message && receiver.ack(message));
  const send = (): Promise<void> =>
    new Promise((resolve, reject) =>
      sender.sendToQueue('bench', MESSAGE, { persistent: true }, (error) => (error ? reject(error) : resolve())),
    );
  return secondsEach(200, send).finally(() => sender.deleteQueue('bench'));
}

console.log(kind === 'messages' ? await messages() : await secondsEach(8, async () => (await open()).close()));
process.exit();
