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
  removePeer(run: Run, peer: Peer): Promise<unknown>;
}

const peerPath = ({ id }: Peer): string => `/v1/operator/raft/peer?id=${id}`;

const CLUSTERS: Shrinkable[] = [
  {
    ...consulCluster,
    component: 'consul',
    removePeer: async (run, peer) => (await consulApi(run)).call('DELETE', peerPath(peer)),
  },
  {
    ...vaultCluster,
    component: 'vault',
    removePeer: async (run, { id }) => (await vaultApi(run)).write('sys/storage/raft/remove-peer', { server_id: id }),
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
