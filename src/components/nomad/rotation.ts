import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/schema.ts';
import { spareHost } from '../../engine/disturb.ts';
import type { Rotation, Rotations } from '../../engine/life.ts';
import { standings } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import { waitFor } from '../../async.ts';
import { formerValues, replaceValue } from '../../state/history.ts';
import { managementKey } from '../agent/acl-bootstrap.ts';
import { caRotation } from '../agent/certificates.ts';
import { OPERATOR_TOKEN } from '../agent/environment.ts';
import { gossipRotation } from '../agent/gossip.ts';
import { anonymousVault } from '../vault/client.ts';
import { isLiveToken } from '../vault/rotation.ts';
import { nomadApi, nomadCluster } from './client.ts';
import { NOMAD, usesWorkloadIdentity } from './names.ts';
import { registerAgain } from './registrations.ts';
import { issueServerToken, SERVER_TOKEN } from './vault-tokens.ts';

const MANAGEMENT = 'warrenctl';
const CATCH_UP_SECONDS = 60;

/** Nomad chooses a token's secret, so one whose answer was lost can be found only by its name. The run's own stays. */
export async function revokeTokensNamed(run: Run, names: string[]): Promise<void> {
  const api = await nomadApi(run);
  const own = await api.get<{ AccessorID: string }>('/v1/acl/token/self');
  for (const { AccessorID, Name } of await api.get<{ AccessorID: string; Name: string }[]>('/v1/acl/tokens'))
    if (names.includes(Name) && AccessorID !== own.AccessorID) await api.call('DELETE', `/v1/acl/token/${AccessorID}`);
}

const tokens: Rotation = {
  what: "Nomad's management token, and its servers' token for Vault",
  async introduce(run) {
    const body = { Name: MANAGEMENT, Type: 'management', Global: true };
    const { SecretID } = await (await nomadApi(run)).call<{ SecretID: string }>('POST', '/v1/acl/token', body);
    replaceValue(run.state, managementKey('Nomad'), SecretID);
    await run.state.save();
    await waitFor('every Nomad server to know the token', CATCH_UP_SECONDS, async () =>
      [...(await standings(run, nomadCluster)).values()].every(Boolean),
    );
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
      if (await isLiveToken(run, token))
        await (await anonymousVault(run)).withToken(token).write('auth/token/revoke-self');
  },
};

const gossip = gossipRotation('Nomad', {
  list: async (run) => Object.keys((await (await nomadApi(run)).get<{ Keys: object }>('/v1/agent/keyring/list')).Keys),
  change: async (run, action, Key) => (await nomadApi(run)).call('PUT', `/v1/agent/keyring/${action}`, { Key }),
});

/** An agent that starts renders its tasks' templates anew, and the tasks go on running. */
const certificatesOfJobs: Rotation = {
  what: "the certificates in jobs' templates",
  async switchOver(run, kinds) {
    // For these the agents have restarted already, since the new CA was made.
    if (kinds.includes('agents-ca')) return;
    for (const host of run.stack.hosts.filter(({ roles }) => roles.includes('worker'))) {
      const rejoined = await spareHost(run, host, ['nomad']);
      const restart = `quietly control_service restart nomad\nwithin 90 listening ${NOMAD.port}`;
      await (await run.connection(host.name)).run(restart, { seconds: 300 });
      await rejoined();
    }
  },
};

export function nomadRotations(config: Config): Rotations {
  if (config.nomad?.external) return {};
  return {
    tokens,
    gossip,
    ...(config.pki && { 'intermediate-ca': certificatesOfJobs }),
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
