import { onFailure } from '../../async.ts';
import type { Check, Finding } from '../../engine/component.ts';
import type { ApiResource } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { Api } from '../../net/api.ts';
import { Consul } from '../../programs/consul/client.ts';
import { asDeclared } from '../agent/checks.ts';
import { agentClient, clientFor, nearestServers } from '../agent/endpoints.ts';
import { consulOf } from '../consul/client.ts';
import { CONSUL } from '../consul/names.ts';
import { nomadOf } from '../nomad/client.ts';
import { nomadFeatures } from '../nomad/versions.ts';
import { isAccepted } from '../rabbitmq/cluster/management.ts';
import { anonymousVault } from '../vault/client.ts';
import { clientCertificate, logInAs, newSecret, tokenOf } from './login.ts';
import { brokerLoginPath, PROBE } from './names.ts';

const CURE = 'Run `warrenctl apply`.';

/** With a viewer's file of its own, which ends in a minute if this run dies. */
async function tryLogin(run: Run): Promise<Finding | undefined> {
  const token = await logInAs(await anonymousVault(run), PROBE, await newSecret(run, PROBE));
  if (!token) return { was: 'refused by Vault', cure: CURE };
  const vault = (await anonymousVault(run)).withToken(token);
  const tasks = [
    ...[consulOf(run), nomadOf(run)].map(
      (program) => async () => program.deleteToken(await tokenOf(program, vault, PROBE)),
    ),
    async () => {
      const certificate = await clientCertificate(vault);
      const clients = await run.onEach(nearestServers(run), async (server) => {
        const { endpoint } = await agentClient(run, 'Consul', server, CONSUL.httpsPort);
        return clientFor(run, { ...endpoint, ahead: 0, tls: { ...endpoint.tls, ...certificate } });
      });
      await new Consul(async () => new Api(clients)).leader();
    },
    async () => {
      if (run.config.rabbitmq && !(await isAccepted(run, await vault.leaseLogin(brokerLoginPath(PROBE)))))
        throw new Failure('RabbitMQ does not take the login that Vault made.');
    },
  ];
  try {
    return await onFailure(
      run.onEach(tasks, (task) => task()).then(() => undefined),
      ({ message }) => ({ was: `refused: ${message.replace(/\.$/, '')}`, cure: CURE }),
    );
  } finally {
    await vault.revokeToken();
  }
}

export function accessChecks(resources: ApiResource[], hasPeople: boolean): Check[] {
  const login = {
    id: 'access.login',
    subject: 'access',
    should: 'a file should get a login to each program',
    probe: tryLogin,
  };
  return [
    asDeclared(
      'access.roles',
      'access',
      'only those in the configuration should have access, each in their role,',
      resources,
    ),
    ...(hasPeople ? [login] : []),
  ];
}

/** Nomad's ACLs do not look into a job. From 2.0.4 its Docker driver keeps a task out of the host's processes. */
export const containment: Check = {
  id: 'access.containment',
  subject: 'access',
  should: "a deployer's job should be kept out of the brokers' processes",
  async probe({ config: { nomad } }) {
    if (nomadFeatures(nomad?.version ?? '').limitsHostModes) return undefined;
    const cure = 'Upgrade Nomad to 2.0.4 or later. Until then, a deployer who means harm can reach the brokers.';
    return { was: `free to ask for pid_mode = "host", in Nomad ${nomad?.version}`, cure, warning: true };
  },
};
