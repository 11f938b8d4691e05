import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import type { Rotation, Rotations } from '../../engine/lifecycle/parts.ts';
import { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { formerValues, replaceValue } from '../../state/history.ts';
import { awaitToken } from '../agent/acl-bootstrap.ts';
import { caRotation, restartAtNextApply } from '../agent/certificates.ts';
import { OPERATOR_TOKEN } from '../agent/environment.ts';
import { gossipRotation } from '../agent/gossip.ts';
import { managementKey } from '../agent/program.ts';
import { tokenSecret } from '../consul/acl.ts';
import { consulOn } from '../consul/client.ts';
import { anonymousVault } from '../vault/client.ts';
import { isLiveToken } from '../vault/rotation.ts';
import { nomadCluster, nomadOf } from './client.ts';
import { BROKER_SERVICES, usesWorkloadIdentity } from './names.ts';
import { issueServerToken, SERVER_TOKEN } from './vault-tokens.ts';

/**
 * Has a host's services of jobs registered under its present token. The brokers are new since that was made.
 * Consul's agent keeps the token that a service or a check was registered with, and Nomad never registers one again.
 */
export async function registerAgain(run: Run, host: Member): Promise<void> {
  const agent = consulOn(run, host);
  const own = agent.withToken(tokenSecret(run, `nomad-${host.name}`));
  const brokers: string[] = run.config.rabbitmq ? Object.values(BROKER_SERVICES) : [];
  const services = Object.values(await agent.agentServices()).filter(
    ({ ID, Service }) => ID.startsWith('_nomad-task-') && !brokers.includes(Service),
  );
  const checks = Object.values(await agent.agentChecks()).filter(({ ServiceID }) =>
    services.some(({ ID }) => ID === ServiceID),
  );
  for (const service of services) await own.registerAgain(service);
  // No release tells a check's whole definition, so Nomad has to register those. It puts back a missing one within 30 s.
  for (const { CheckID } of checks) await own.deregisterCheck(CheckID);
  await run.waitFor(`the checks of the jobs on ${host.name} to pass again`, async () => {
    const [now, left] = await Promise.all([agent.agentChecks(), agent.agentServices()]);
    const late = checks.find(
      ({ CheckID, ServiceID, Status }) => Status === 'passing' && left[ServiceID] && now[CheckID]?.Status !== 'passing',
    );
    if (late) throw new Unavailable(`That of ${late.ServiceID} is ${now[late.CheckID]?.Status ?? 'missing'}.`);
  });
}

const MANAGEMENT = 'warrenctl';

/** Nomad chooses a token's secret, so one whose answer was lost can be found only by its name. The run's own stays. */
export async function revokeTokensNamed(run: Run, names: string[]): Promise<void> {
  const nomad = nomadOf(run);
  const own = await nomad.ownToken();
  if (!own) throw new Failure("Nomad refuses the state's management token.", 'Run `warrenctl verify nomad`.');
  for (const token of await nomad.tokens())
    if (names.includes(token.Name) && token.AccessorID !== own.AccessorID) await nomad.deleteToken(token);
}

const tokens: Rotation = {
  what: "Nomad's management token, and its servers' token for Vault",
  async introduce(run) {
    const secret = await nomadOf(run).issueToken({ Name: MANAGEMENT, Type: 'management', Global: true });
    replaceValue(run.state, managementKey('Nomad'), secret);
    await run.state.save();
    await awaitToken(run, nomadCluster);
    if (!run.state.get(SERVER_TOKEN)) return;
    if (usesWorkloadIdentity(run.config)) replaceValue(run.state, SERVER_TOKEN, undefined);
    else await issueServerToken(run);
  },
  // With workload identity, each service has a token of its own.
  async switchOver(run) {
    if (usesWorkloadIdentity(run.config) || !manages(run.config, 'consul')) return;
    for (const worker of run.stack.workers) await registerAgain(run, worker);
  },
  async withdraw(run) {
    await revokeTokensNamed(run, ['Bootstrap Token', MANAGEMENT, OPERATOR_TOKEN]);
    for (const token of run.config.vault ? formerValues(run.state, SERVER_TOKEN) : [])
      if (await isLiveToken(run, token)) await (await anonymousVault(run)).withToken(token).revokeToken();
  },
};

/** An agent that starts renders its tasks' templates anew, and the tasks go on running. */
export const renderAnew = restartAtNextApply('nomad-clients');

const what = "the certificates in jobs' templates";
const ofJobs: Rotations = {
  'intermediate-ca': { what, introduce: renderAnew },
  'root-ca': { what, introduce: renderAnew, switchOver: renderAnew, withdraw: renderAnew },
};

export function nomadRotations(config: Config): Rotations {
  if (config.nomad?.external) return {};
  return {
    tokens,
    gossip: gossipRotation(nomadCluster),
    ...(config.pki && ofJobs),
    ...(!manages(config, 'consul') && !manages(config, 'vault') && { 'agents-ca': caRotation }),
  };
}

export function nomadIrreplaceable({ nomad }: Config): string[] {
  if (nomad?.external) return ["The external Nomad's own keys, and NOMAD_TOKEN."];
  return [
    'Nomad tokens and jobs that others made. Look through `nomad acl token list` and `nomad job status`.',
    "Nomad's variables, and the key that encrypts them. After a stolen server, run `nomad operator root keyring rotate -full`.",
  ];
}
