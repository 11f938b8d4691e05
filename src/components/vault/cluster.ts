import { waitFor } from '../../async.ts';
import type { Peer, RaftCluster } from '../../engine/quorum.ts';
import { Run } from '../../engine/run.ts';
import { withoutPort } from '../../net/address.ts';
import { vaultApi, vaultServer } from './client.ts';
import { nodeId } from './names.ts';
import { offerKeys, sealStatus } from './seal.ts';

const HANDOVER_SECONDS = 60;

/** A leader that removes itself never answers, and then does not stop. So it hands over first. */
async function removeVaultPeer(run: Run, { id, name, isLeader }: Peer): Promise<void> {
  const vault = await vaultApi(run);
  if (isLeader) {
    await vault.write('sys/step-down');
    await waitFor(`Vault on ${name} to hand over`, HANDOVER_SECONDS, async () =>
      (await vaultCluster.peers(run)).some((peer) => peer.isLeader && peer.id !== id),
    );
  }
  await vault.write('sys/storage/raft/remove-peer', { server_id: id });
}

export const vaultCluster: RaftCluster = {
  program: 'Vault',
  revive: offerKeys,
  removePeer: removeVaultPeer,
  async peers(run) {
    type Raft = { config: { servers: { node_id: string; address: string; voter: boolean; leader: boolean }[] } };
    const raft = await (await vaultApi(run)).read<Raft>('sys/storage/raft/configuration');
    return (
      raft?.config.servers.map(({ node_id, address, voter, leader }) => ({
        name: Object.keys(run.config.hosts).find((name) => nodeId(run.config, name) === node_id) ?? node_id,
        id: node_id,
        address: withoutPort(address),
        isVoter: voter,
        isLeader: leader,
      })) ?? []
    );
  },
  async standing(run, server) {
    const asking = vaultServer(run, server).then((vault) =>
      vault.read<{ is_self?: boolean; leader_address?: string }>('sys/leader'),
    );
    // A sealed server refuses that.
    asking.catch(() => {});
    if ((await sealStatus(run, server)).sealed) return undefined;
    const leader = await asking;
    if (leader?.is_self) return 'leader';
    return leader?.leader_address ? 'follower' : undefined;
  },
};
