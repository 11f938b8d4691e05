import { ifAvailable } from '../../async.ts';
import type { Step } from '../../engine/loop/decision.ts';
import { type Mender, pendingMend } from '../../engine/loop/loop.ts';
import { spareHost } from '../../engine/quorum.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Host } from '../../engine/stack.ts';
import { restartAgent } from '../agent/restart.ts';
import { isServer } from '../agent/roster.ts';
import { vaultServer } from './client.ts';
import { decideLeaders, type LeaderView } from './mend-rules.ts';
import { unseal } from './seal.ts';

/** Restarts and unseals a server, unless the quorum depends on it. */
export async function restartServer(run: Run, server: Host): Promise<void> {
  const rejoined = await spareHost(run, server, ['vault']);
  await restartAgent(run, server.name, 'vault');
  await unseal(run, server);
  await rejoined();
}

export const leaders: Mender<LeaderView[], Step> = {
  name: 'Vault leaders',
  component: 'vault',
  title: 'Vault',
  goal: 'Vault to have one leader',
  observe: (run) =>
    run.onEach(run.stack.hosts.filter(isServer), async (server) => {
      const view = await ifAvailable((await vaultServer(run, server)).leader());
      return { host: server.name, isSelf: view?.is_self, address: view?.leader_address };
    }),
  decide: decideLeaders,
  act: (run, { host }) =>
    run.onEach(
      run.stack.hosts.filter(({ name }) => name === host),
      (server) => restartServer(run, server),
    ),
};

export const oneLeader: ApiResource = {
  kind: 'Vault',
  name: 'leader',
  isMend: true,
  observe: (run) => pendingMend(run, leaders, 'mended'),
};
