import type { Duplex } from 'node:stream';
import { basicAuthorization } from '../../../programs/rabbitmq/management.ts';
import type { Check, Finding } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import { messageOf } from '../../../errors.ts';
import { certificateOf } from '../../../net/certificate.ts';
import { rabbitmqSays } from '../../../programs/rabbitmq/messages.ts';
import { listed } from '../../../text/words.ts';
import { lifeLeft } from '../../agent/certificates.ts';
import { reapply } from '../../agent/checks.ts';
import { clientFor } from '../../agent/endpoints.ts';
import { pkiOf } from '../../pki/names.ts';
import { logIn, probeCertificate } from '../cluster/amqp.ts';
import type { Broker } from '../cluster/catalog.ts';
import { adminLogin, brokerEndpoint } from '../cluster/management.ts';
import { PORTS, sharedNames } from '../names.ts';
import { listenersOf } from '../plugins.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { onEachBroker, worstOf } from './cluster.ts';

/** Nomad renews a certificate when between 15% and 5% of its life is left. */
const RENEWED_BY = 0.05;
/** That extension's id, in DER. */
const DISTRIBUTION_POINTS = Buffer.from('0603551d1f', 'hex');

async function certificateFinding(run: Run, broker: Broker, port: number): Promise<Finding | undefined> {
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
  {
    id: 'rabbitmq.certificates',
    subject: 'rabbitmq',
    should: 'each listener should serve a current chain to the CA',
    probe: (run) =>
      onEachBroker(run, async (broker) => {
        const ofPlugins = listenersOf(run.config.rabbitmq ?? { plugins: [] }).map(({ port }) => port);
        const findings = await run.onEach([PORTS.amqps, PORTS.management, PORTS.cluster, ...ofPlugins], (port) =>
          certificateFinding(run, broker, port),
        );
        return worstOf(findings);
      }),
  },
  {
    id: 'rabbitmq.no-plain-amqp',
    subject: 'rabbitmq',
    should: 'plain AMQP should be refused',
    probe: (run) =>
      onEachBroker(run, async (broker) => {
        const isOpen = await answersInClear(await (await brokerEndpoint(run, broker, PORTS.amqp)).dial());
        return isOpen ? { was: `answered on ${broker.name}:${PORTS.amqp}`, cure: reapply('rabbitmq') } : undefined;
      }),
  },
  {
    id: 'rabbitmq.no-guest',
    subject: 'rabbitmq',
    should: 'guest should be refused',
    probe: (run) =>
      onEachBroker(run, async (broker) => {
        try {
          await logIn(run, broker, { username: 'guest', password: 'guest' });
        } catch (error) {
          if (rabbitmqSays('login refused', messageOf(error))) return undefined;
          if (!rabbitmqSays('virtual host refused', messageOf(error))) throw error;
        }
        return { was: `let in on ${broker.name}`, cure: 'Delete that user: `rabbitmqctl delete_user guest`.' };
      }),
  },
  {
    id: 'rabbitmq.metrics',
    subject: 'rabbitmq',
    should: 'Prometheus metrics should be served over TLS, and only with a login,',
    probe: (run) =>
      onEachBroker(run, async (broker) => {
        const client = clientFor(run, await brokerEndpoint(run, broker, PORTS.metrics));
        const [path, headers] = ['/metrics/detailed', basicAuthorization(await adminLogin(run))];
        const [open, { status, text }] = await Promise.all([client.send({ path }), client.send({ path, headers })]);
        if (open.status === 200)
          return {
            was: `open to all on ${broker.name}`,
            cure: reapply('rabbitmq'),
            warning: run.config.rabbitmq?.config['prometheus.authentication.enabled'] === false,
          };
        return text.includes('rabbitmq_')
          ? undefined
          : { was: `answered with status ${status} on ${broker.name}`, cure: reapply('rabbitmq') };
      }),
  },
];

const certificateRequired: Check = {
  id: 'rabbitmq.certificate-required',
  subject: 'rabbitmq',
  should: 'a client without a certificate should be refused',
  async probe(run) {
    const login = await adminLogin(run);
    return onEachBroker(run, async (broker) => {
      await logIn(run, broker, login);
      const finding = { was: `let in on ${broker.name}`, cure: reapply('rabbitmq') };
      return logIn(run, broker, { ...login, certificate: {} }).then(
        () => finding,
        () => undefined,
      );
    });
  },
};

export function securityChecks(rabbitmq: RabbitmqConfig): Check[] {
  return rabbitmq.client_certificates === 'required' ? [...always, certificateRequired] : always;
}
