import type { ServiceStatus } from '../../engine/component.ts';
import { standings } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import { isServer } from '../agent/roster.ts';
import { agentStatuses, externalStatus } from '../agent/status.ts';
import { anonymousVault } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { VAULT } from './names.ts';
import { sealStatus } from './seal.ts';

export function vaultStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.vault?.external) {
    return externalStatus(async () => {
      const { version, sealed } = await (await anonymousVault(run)).sealStatus();
      return { version, state: sealed ? 'sealed' : 'up' };
    });
  }
  const servers = run.stack.hosts.filter(isServer);
  // A standby goes on naming a leader that is gone.
  let asking: ReturnType<typeof standings> | undefined;
  const hasLeader = async (): Promise<boolean> =>
    [...(await (asking ??= standings(run, vaultCluster))).values()].includes('leader');
  return agentStatuses(run, 'Vault', VAULT.port, servers, async (host) => {
    const { version, sealed } = await sealStatus(run, host);
    if (sealed) return { version, state: 'sealed' };
    const standing = await vaultCluster.standing(run, host);
    return { version, state: standing === 'leader' || (standing && (await hasLeader())) ? standing : 'leaderless' };
  });
}
