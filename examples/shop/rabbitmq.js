import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'amqplib';

const folder = process.env.RABBITMQ_CREDENTIALS ?? '/secrets/rabbitmq';
const read = (name) => readFileSync(`${folder}/${name}`, 'utf8');

/** Runs `work` on a connection, and again on a new one whenever that ends: a broker restarts, or a login expires. */
export async function stayConnected(work) {
  for (;;) {
    let connection;
    try {
      // Nomad replaces these files before they expire, so they are read anew each time.
      const tls = { ca: read('ca.pem'), cert: read('certificate.pem'), key: read('key.pem'), timeout: 5000 };
      connection = await connect(`${read('url').trim()}?heartbeat=10`, tls);
      const channel = await connection.on('error', () => {}).createConfirmChannel();
      console.log('connected');
      await Promise.all([once(channel, 'close'), work(channel)]);
    } catch (error) {
      console.error(`not connected: ${error.message}`);
    }
    await connection?.close().catch(() => {});
    await sleep(500);
  }
}
