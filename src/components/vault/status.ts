import type { ServiceStatus } from '../../engine/component.ts';
import { standings } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import { agentStatuses, externalStatus } from '../agent/status.ts';
import { anonymousVault } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { VAULT } from './names.ts';
import { type SealStatus, sealStatus } from './seal.ts';

export function vaultStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.vault?.external) {
    return externalStatus(async () => {
      const seal = await (await anonymousVault(run)).read<SealStatus>('sys/seal-status');
      return { version: seal?.version, state: seal?.sealed ? 'sealed' : 'up' };
    });
  }
  const servers = run.stack.hosts.filter(({ roles }) => roles.includes('server'));
  // A standby goes on naming a leader that is gone.
  const hasLeader = (): Promise<boolean> =>
    run.once('Vault has a leader', async () => [...(await standings(run, vaultCluster)).values()].includes('leader'));
  return agentStatuses(run, 'Vault', VAULT.port, servers, async (host) => {
    const { version, sealed } = await sealStatus(run, host);
    if (sealed) return { version, state: 'sealed' };
    const standing = await vaultCluster.standing(run, host);
    return { version, state: standing === 'leader' || (standing && (await hasLeader())) ? standing : 'leaderless' };
  });
}
