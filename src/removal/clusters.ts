import { waitFor } from '../async.ts';
import { manages } from '../config/rule.ts';
import type { Peer, RaftCluster } from '../components/agent/quorum.ts';
import { consulApi, consulCluster } from '../components/consul/client.ts';
import { nomadApi, nomadCluster } from '../components/nomad/client.ts';
import { vaultApi } from '../components/vault/client.ts';
import { vaultCluster } from '../components/vault/seal.ts';
import type { Run } from '../engine/run.ts';

/** A raft cluster that a server can be taken out of. */
export interface Shrinkable extends RaftCluster {
  component: 'consul' | 'vault' | 'nomad';
  /** May fail for the moment, and is then tried again. */
  removePeer(run: Run, peer: Peer): Promise<unknown>;
}

const HANDOVER_SECONDS = 60;

const peerPath = ({ id }: Peer): string => `/v1/operator/raft/peer?id=${id}`;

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

const CLUSTERS: Shrinkable[] = [
  {
    ...consulCluster,
    component: 'consul',
    removePeer: async (run, peer) => (await consulApi(run)).call('DELETE', peerPath(peer)),
  },
  {
    ...vaultCluster,
    component: 'vault',
    removePeer: removeVaultPeer,
  },
  {
    ...nomadCluster,
    component: 'nomad',
    removePeer: async (run, peer) => (await nomadApi(run)).call('DELETE', peerPath(peer)),
  },
];

/** The raft clusters that warrenctl runs itself. */
export function ownClusters({ config }: Run): Shrinkable[] {
  return CLUSTERS.filter(({ component }) => manages(config, component));
}
