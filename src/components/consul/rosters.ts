import { type Entry, RAFT_PEER, type Roster } from '../../engine/membership/roster.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import type { Api } from '../../net/api.ts';
import { raftPeers, removeRaftPeer } from '../agent/raft.ts';
import { agentVoters, fromLedServer, GOSSIP_MEMBER, isServer, raftEntry, setsAny } from '../agent/roster.ts';
import { consulAgentApi, membersSeenBy } from './client.ts';
import { CONSUL } from './names.ts';
import { deregister, forceLeave } from './removal.ts';
import { type CatalogCheck, type CatalogNode, staleServices } from './stale-services.ts';

const CATALOG_NODE = 'catalog node';
const voters = agentVoters('Consul', { api: CONSUL.httpsPort, raft: CONSUL.rpcPort }, 'raft/peers.json');

function agents({ config, hosts }: Stack): Host[] {
  return setsAny(config.consul?.config, 'data_dir', 'node_id', 'node_name') ? [] : hosts;
}

/** Gossip comes first, since the leader puts back into the others whatever is alive there. */
async function readEntries(run: Run, api: Api): Promise<Entry[]> {
  const [members, nodes, checks, peers] = await Promise.all([
    membersSeenBy(api),
    api.get<CatalogNode[]>('/v1/catalog/nodes'),
    api.get<CatalogCheck[]>('/v1/health/state/any'),
    raftPeers(api),
  ]);
  return [
    ...members
      .filter(({ hasLeft }) => !hasLeft)
      .map(({ name, id, address, isAlive }) => ({
        list: GOSSIP_MEMBER,
        host: name,
        id,
        address,
        isWell: isAlive,
        drop: () => forceLeave(run, name),
      })),
    ...nodes.map(({ ID, Node, Address }) => ({
      list: CATALOG_NODE,
      host: Node,
      id: ID || undefined,
      address: Address,
      isWell: true,
      drop: () => deregister(run, Node),
    })),
    ...(await staleServices(run, api, { members, nodes, checks })),
    ...peers.map((peer) => raftEntry(peer, () => removeRaftPeer(api, peer))),
  ];
}

const entries = fromLedServer('Consul', voters, consulAgentApi, readEntries);
const trial = {
  command: () => `${CONSUL.binary} agent -config-dir=${CONSUL.folder}`,
  cache: ['serf', 'server_metadata.json'],
};
const agent = { service: 'consul', port: CONSUL.httpsPort, trial, entries, gossips: true, missedAfterSeconds: 15 };
const store = { folder: CONSUL.data, idFile: 'node-id', parts: ['raft', 'serf', 'node-id', 'server_metadata.json'] };

export const consulRosters: [Roster, Roster] = [
  {
    ...agent,
    kind: 'Consul server',
    store: { ...store, needs: ['node-id', 'raft/raft.db|raft/wal/*'] },
    hosts: (stack) => agents(stack).filter(isServer),
    lists: [GOSSIP_MEMBER, CATALOG_NODE, RAFT_PEER],
    voters,
  },
  {
    ...agent,
    kind: 'Consul client',
    store: { ...store, needs: ['node-id'] },
    hosts: (stack) => agents(stack).filter((host) => !isServer(host)),
    lists: [GOSSIP_MEMBER, CATALOG_NODE],
  },
];
