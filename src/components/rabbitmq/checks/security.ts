import type { Duplex } from 'node:stream';
import { basicAuthorization } from '../../../programs/rabbitmq/management.ts';
import type { Check } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import { messageOf } from '../../../errors.ts';
import { certificateOf } from '../../../net/endpoint.ts';
import { rabbitmqSays } from '../../../programs/rabbitmq/messages.ts';
import { listed } from '../../../text/words.ts';
import { lifeLeft } from '../../agent/certificates.ts';
import { reapply } from '../../agent/checks.ts';
import { clientFor } from '../../agent/endpoints.ts';
import { pkiOf } from '../../pki/names.ts';
import { logIn, probeCertificate } from '../cluster/amqp.ts';
import { adminLogin, type Broker, brokerEndpoint } from '../cluster/management.ts';
import { PORTS, sharedNames } from '../names.ts';
import { listenersOf } from '../plugins.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { brokerCheck, type Found, worstOf } from './cluster.ts';

/** Nomad renews a certificate when between 15% and 5% of its life is left. */
const RENEWED_BY = 0.05;
/** That extension's id, in DER. */
const DISTRIBUTION_POINTS = Buffer.from('0603551d1f', 'hex');

async function certificateFinding(run: Run, broker: Broker, port: number): Found {
  const cure = 'Nomad renews it from Vault: check that Vault is unsealed, and see `nomad job status rabbitmq`.';
  const [endpoint, client] = await Promise.all([brokerEndpoint(run, broker, port), probeCertificate(run)]);
  const served = await certificateOf(endpoint, client).catch((error: Error) => error);
  if (served instanceof Error)
    return {
      was: `not verified on ${broker.name}:${port}: ${served.message.replace(`${endpoint.label}: `, '').replace(/\.$/, '')}`,
      cure,
    };
  const lacking = sharedNames(run.config).filter((name) => !served.checkHost(name));
  if (lacking.length > 0)
    return { was: `without ${listed(lacking)} on ${broker.name}:${port}`, cure: reapply('rabbitmq') };
  if (!served.raw.includes(DISTRIBUTION_POINTS)) {
    const { mount } = pkiOf(run.config);
    return {
      was: 'without the address of a revocation list, so revoking has no effect',
      cure: `Set crl_distribution_points in ${mount}/config/urls. It holds for certificates from then on.`,
      warning: true,
    };
  }
  return lifeLeft(served) < RENEWED_BY
    ? { was: `close to expiry on ${broker.name}:${port}, at ${served.validTo}`, cure, warning: true }
    : undefined;
}

/** Whether anything answers AMQP's greeting in the clear. */
function answersInClear(socket: Duplex): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    socket
      .once('data', () => resolve(true))
      .on('error', () => resolve(false))
      .once('close', () => resolve(false));
    socket.write('AMQP\u0000\u0000\u0009\u0001');
    // A firewall may drop the connection without a word.
    setTimeout(resolve, 3000, false).unref();
  }).finally(() => socket.destroy());
}

const always: Check[] = [
  brokerCheck('certificates', 'each listener should serve a current chain to the CA', async (run, broker) => {
    const ofPlugins = listenersOf(run.config.rabbitmq ?? { plugins: [] }).map(({ port }) => port);
    const ports = [PORTS.amqps, PORTS.management, PORTS.cluster, ...ofPlugins];
    return worstOf(await run.onEach(ports, (port) => certificateFinding(run, broker, port)));
  }),

  brokerCheck('no-plain-amqp', 'plain AMQP should be refused', async (run, broker) => {
    const isOpen = await answersInClear(await (await brokerEndpoint(run, broker, PORTS.amqp)).dial());
    return isOpen ? { was: `answered on ${broker.name}:${PORTS.amqp}`, cure: reapply('rabbitmq') } : undefined;
  }),

  brokerCheck('no-guest', 'guest should be refused', async (run, broker) => {
    try {
      await logIn(run, broker, { username: 'guest', password: 'guest' });
    } catch (error) {
      if (rabbitmqSays('login refused', messageOf(error))) return undefined;
      if (!rabbitmqSays('virtual host refused', messageOf(error))) throw error;
    }
    return { was: `let in on ${broker.name}`, cure: 'Delete that user: `rabbitmqctl delete_user guest`.' };
  }),

  brokerCheck(
    'metrics',
    'Prometheus metrics should be served over TLS, and only with a login,',
    async (run, broker) => {
      const client = clientFor(run, await brokerEndpoint(run, broker, PORTS.metrics));
      const [path, headers] = ['/metrics/detailed', basicAuthorization(await adminLogin(run))];
      const [open, { status, text }] = await Promise.all([client.send({ path }), client.send({ path, headers })]);
      const cure = reapply('rabbitmq');
      const isMeant = run.config.rabbitmq?.config['prometheus.authentication.enabled'] === false;
      if (open.status === 200) return { was: `open to all on ${broker.name}`, cure, warning: isMeant };
      return text.includes('rabbitmq_') ? undefined : { was: `answered with status ${status} on ${broker.name}`, cure };
    },
  ),
];

const certificateRequired = brokerCheck(
  'certificate-required',
  'a client without a certificate should be refused',
  async (run, broker) => {
    const login = await adminLogin(run);
    await logIn(run, broker, login);
    const finding = { was: `let in on ${broker.name}`, cure: reapply('rabbitmq') };
    return logIn(run, broker, { ...login, certificate: {} }).then(
      () => finding,
      () => undefined,
    );
  },
);

export function securityChecks(rabbitmq: RabbitmqConfig): Check[] {
  return rabbitmq.client_certificates === 'required' ? [...always, certificateRequired] : always;
}
