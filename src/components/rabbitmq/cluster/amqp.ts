import { randomUUID } from 'node:crypto';
import type { ChannelModel, ConfirmChannel } from 'amqplib';
import { within } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { tlsOptions } from '../../../net/http.ts';
import { pkiOf } from '../../pki/names.ts';
import { jobToken } from '../job/vault-access.ts';
import { PROBE_QUEUE, BROKER_ROLE, PORTS } from '../names.ts';
import type { Broker } from './catalog.ts';
import { brokerEndpoint, type Login } from './management.ts';

const SECONDS = 20;

/** Gives up on `work` after a while, since a broker under an alarm or without a quorum never answers. */
export function withDeadline<T>(what: string, work: Promise<T>): Promise<T> {
  return within(what, SECONDS, work);
}

/** A client certificate for this run's checks. Vault keeps no record of it. */
export function probeCertificate(run: Run): Promise<{ cert: string; key: string }> {
  return run.onceItWorks('probe certificate', async () => {
    const { mount, domain } = pkiOf(run.config);
    const { vault } = await jobToken(run);
    const issued = await vault.write<{ certificate: string; issuing_ca: string; private_key: string }>(
      `${mount}/issue/${BROKER_ROLE}`,
      { common_name: `rabbitmq.${domain}`, ttl: '10m' },
    );
    return { cert: `${issued.certificate}\n${issued.issuing_ca}`, key: issued.private_key };
  });
}

/** How to connect. Without a password, the certificate is the login. By default that is this run's own, to `/`. */
export interface Access extends Partial<Login> {
  virtualHost?: string;
  certificate?: { cert: string; key: string };
}

/** What RabbitMQ lists warrenctl's own connections as. */
export const CLIENT_NAME = 'warrenctl';

/** Uses an AMQPS connection to one broker, and drops it whatever happens. */
export async function withAmqp<T>(
  run: Run,
  broker: Broker,
  { username, password, virtualHost = '/', certificate }: Access,
  use: (connection: ChannelModel) => Promise<T>,
  showsCertificate = true,
): Promise<T> {
  const { connect, credentials } = await import('amqplib');
  const endpoint = await brokerEndpoint(run, broker, PORTS.amqps);
  const options = {
    ...(showsCertificate && (certificate ?? (await probeCertificate(run)))),
    ...(password === undefined && { credentials: credentials.external() }),
    ...(await tlsOptions(endpoint)),
    clientProperties: { connection_name: CLIENT_NAME },
  };
  // amqplib takes the virtual host as it would stand in a URL.
  const vhost = encodeURIComponent(virtualHost);
  try {
    const connection = await withDeadline(
      endpoint.label,
      connect({ protocol: 'amqps', hostname: endpoint.host, port: endpoint.port, username, password, vhost }, options),
    );
    // Whatever goes wrong also rejects the call that is under way.
    connection.on('error', () => {});
    try {
      return await use(connection);
    } finally {
      await withDeadline('the connection to close', connection.close()).catch(() => {});
    }
  } finally {
    options.socket?.destroy();
  }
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
  const channelOn = async (connection: ChannelModel): Promise<ConfirmChannel> =>
    (await connection.createConfirmChannel()).on('error', () => {});
  // Both connections are opened at once, since each takes seven round trips.
  let hand: (channel: ConfirmChannel) => void = () => {};
  const handed = new Promise<ConfirmChannel>((resolve) => (hand = resolve));
  let isLeft = false;

  async function exchange(sender: ConfirmChannel, receiver: ConfirmChannel): Promise<string | undefined> {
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
    isLeft = await withDeadline('the queue to go', receiver.deleteQueue(queue)).then(
      () => false,
      () => true,
    );
    return text;
  }

  let finish: () => void = () => {};
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const receiving = withAmqp(run, to, login, async (connection) => {
    hand(await withDeadline('a channel', channelOn(connection)));
    await finished;
  });
  const receiver = Promise.race([handed, receiving.then(() => handed)]);
  receiver.catch(() => {});
  try {
    return await withAmqp(run, from, login, async (connection) =>
      exchange(await withDeadline('a channel', channelOn(connection)), await receiver).finally(finish),
    );
  } finally {
    finish();
    await receiving.catch(() => {});
    // On a connection of its own, since an alarm blocks one that has published.
    const remove = async (connection: ChannelModel): Promise<unknown> =>
      (await channelOn(connection)).deleteQueue(queue);
    if (isLeft)
      await withAmqp(run, from, login, (connection) => withDeadline('the queue to go', remove(connection))).catch(
        () => {},
      );
  }
}
