import { randomUUID } from 'node:crypto';
import type { ConfirmChannel } from 'amqplib';
import { within } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { tlsOptions } from '../../../net/endpoint.ts';
import type { Login } from '../../../programs/rabbitmq/management.ts';
import { pkiOf } from '../../pki/names.ts';
import { jobToken } from '../job/vault-access.ts';
import { BROKER_ROLE, PORTS, PROBE_QUEUE } from '../names.ts';
import { type Broker, brokerEndpoint } from './management.ts';

const SECONDS = 20;

/** Gives up on `work` after a while, since a broker under an alarm or without a quorum never answers. */
function withDeadline<T>(what: string, work: Promise<T>): Promise<T> {
  return within(what, SECONDS, work);
}

/** A client certificate for this run's checks. Vault keeps no record of it. */
export function probeCertificate(run: Run): Promise<{ cert: string; key: string }> {
  return run.onceItWorks('probe certificate', async () => {
    const { mount, domain } = pkiOf(run.config);
    const { vault } = await jobToken(run);
    const issued = await vault.issueCertificate(mount, BROKER_ROLE, { common_name: `rabbitmq.${domain}`, ttl: '10m' });
    return { cert: `${issued.certificate}\n${issued.issuing_ca}`, key: issued.private_key };
  });
}

/** How to connect. Without a password, the certificate is the login. By default that is this run's own, to `/`. */
export interface Access extends Partial<Login> {
  virtualHost?: string;
  /** Empty to show none. */
  certificate?: { cert?: string; key?: string };
}

/** What RabbitMQ lists warrenctl's own connections as. */
export const CLIENT_NAME = 'warrenctl';

interface Opened {
  channel(): Promise<ConfirmChannel>;
  /** Drops the connection, whatever happens. */
  close(): Promise<void>;
}

async function open(run: Run, broker: Broker, access: Access): Promise<Opened> {
  const { username, password, virtualHost = '/', certificate = await probeCertificate(run) } = access;
  const { connect, credentials } = await import('amqplib');
  const endpoint = await brokerEndpoint(run, broker, PORTS.amqps);
  const options = {
    ...certificate,
    ...(password === undefined && { credentials: credentials.external() }),
    ...(await tlsOptions(endpoint)),
    clientProperties: { connection_name: CLIENT_NAME },
  };
  // amqplib takes the virtual host as it would stand in a URL.
  const vhost = encodeURIComponent(virtualHost);
  const address = { protocol: 'amqps', hostname: endpoint.host, port: endpoint.port, username, password, vhost };
  const connection = await withDeadline(endpoint.label, connect(address, options)).catch((error: unknown) => {
    options.socket?.destroy();
    throw error;
  });
  // Whatever goes wrong also rejects the call that is under way.
  connection.on('error', () => {});
  return {
    channel: async () => (await withDeadline('a channel', connection.createConfirmChannel())).on('error', () => {}),
    async close() {
      await withDeadline('the connection to close', connection.close()).catch(() => {});
      options.socket?.destroy();
    },
  };
}

/** Throws unless a broker lets a client in. */
export async function logIn(run: Run, broker: Broker, access: Access): Promise<void> {
  await (await open(run, broker, access)).close();
}

/** Asks one thing about a queue, on a connection of its own. */
export async function askQueue<T>(
  run: Run,
  broker: Broker,
  access: Access,
  ask: (channel: ConfirmChannel) => Promise<T>,
): Promise<T> {
  const { channel, close } = await open(run, broker, access);
  return withDeadline('the queue', channel().then(ask)).finally(close);
}

/** Sends one confirmed message to a quorum queue on one broker, and gives what comes out on the other. */
export async function passMessage(
  run: Run,
  from: Broker,
  to: Broker,
  login: Login,
  message: string,
): Promise<string | undefined> {
  const queue = PROBE_QUEUE + randomUUID();
  // Both connections are opened at once, since each takes seven round trips.
  const [sending, receiving] = [open(run, from, login), open(run, to, login)];
  const channelOn = async (opening: Promise<Opened>): Promise<ConfirmChannel> => (await opening).channel();
  let isLeft = false;
  try {
    const [sender, receiver] = await Promise.all([channelOn(sending), channelOn(receiving)]);
    // The queue removes itself if this run dies.
    const settings = { arguments: { 'x-queue-type': 'quorum', 'x-expires': 120_000 } };
    isLeft = true;
    await withDeadline('a quorum queue', sender.assertQueue(queue, settings));
    sender.sendToQueue(queue, Buffer.from(message), { persistent: true });
    await withDeadline('the confirmation', sender.waitForConfirms());
    const received = new Promise<string | undefined>((resolve, reject) =>
      receiver.consume(queue, (delivery) => resolve(delivery?.content.toString()), { noAck: true }).catch(reject),
    );
    const text = await withDeadline('the message', received);
    isLeft = !(await withDeadline('the queue to go', receiver.deleteQueue(queue)).catch(() => false));
    return text;
  } finally {
    await Promise.allSettled([sending, receiving].map(async (opening) => (await opening).close()));
    // On another connection, since an alarm blocks one that has published.
    if (isLeft) await askQueue(run, from, login, (channel) => channel.deleteQueue(queue)).catch(() => {});
  }
}
