import { ifAvailable } from '../../async.ts';
import { raftMembers } from '../../engine/membership/recover-raft.ts';
import type { Roster } from '../../engine/membership/roster.ts';
import { type Entry, RAFT_PEER } from '../../engine/membership/rules.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import type { Consul } from '../../programs/consul/client.ts';
import type { CatalogNode } from '../../programs/consul/shapes.ts';
import {
  agentVoters,
  fromLedServer,
  GOSSIP_MEMBER,
  gossipEntries,
  isServer,
  raftEntry,
  setsAny,
} from '../agent/roster.ts';
import { consulCluster, consulOf, consulOn } from './client.ts';
import { CONSUL } from './names.ts';

const CATALOG_NODE = 'catalog node';
/** No agent has this id, so an entry with it is always of an earlier life. */
const EARLIER_LIFE = '';

function agents({ config, hosts }: Stack): Host[] {
  return setsAny(config.consul?.config, 'data_dir', 'node_id', 'node_name') ? [] : hosts;
}

/**
 * An agent that has lost its data takes over its failed node in the catalog, and the services that were on it. Nobody
 * runs their checks, so they pass for good, and in Consul 1.8 the agent has no token that may remove them.
 */
async function servicesLeftOn(run: Run, consul: Consul, { Node, ModifyIndex }: CatalogNode): Promise<Entry[]> {
  const host = run.stack.hosts.find(({ name }) => name === Node);
  if (!host) return [];
  // The catalog is read first, since an agent has a service before the catalog does.
  const listed = await consul.servicesOn(Node);
  const own = await consulOn(run, host).agentServices();
  return Object.entries(listed)
    .filter(([id, { CreateIndex }]) => id !== 'consul' && CreateIndex < ModifyIndex && !Object.hasOwn(own, id))
    .map(([label]) => ({ list: 'catalog service', host: Node, id: EARLIER_LIFE, label, isWell: false }));
}

/** Gossip comes first, since the leader puts back into the others whatever is alive there. */
async function readEntries(run: Run, consul: Consul): Promise<Entry[]> {
  const [members, nodes, checks, peers] = await Promise.all([
    consul.members(),
    consul.nodes(),
    consul.checks(),
    consul.peers(),
  ]);
  // Only an agent whose node has changed since one of its services got a check is asked, so this seldom takes a round trip.
  const suspects = nodes.filter(
    ({ ID, Node, ModifyIndex }) =>
      members.some(({ id, status }) => status === 'alive' && id === ID) &&
      checks.some((check) => check.Node === Node && check.ServiceID !== '' && check.CreateIndex < ModifyIndex),
  );
  const services = await run.onEach(
    suspects,
    async (node) => (await ifAvailable(servicesLeftOn(run, consul, node))) ?? [],
  );
  return [
    ...gossipEntries(members),
    ...nodes.map(({ ID, Node, Address }) => ({
      list: CATALOG_NODE,
      host: Node,
      id: ID || undefined,
      address: Address,
      isWell: true,
    })),
    ...services.flat(),
    ...peers.map(raftEntry),
  ];
}

function drop(run: Run, { list, label }: Entry, host: string): Promise<void> {
  return list === GOSSIP_MEMBER ? consulOf(run).forceLeave(host) : consulOf(run).deregister(host, label);
}

const entries = fromLedServer(consulCluster, readEntries);
const trial = {
  command: () => `${CONSUL.binary} agent -config-dir=${CONSUL.folder}`,
  cache: ['serf', 'server_metadata.json'],
};
const agent = {
  service: 'consul',
  port: CONSUL.httpsPort,
  trial,
  entries,
  drop,
  gossips: true,
  missedAfterSeconds: 15,
};
const store = { folder: CONSUL.data, idFile: 'node-id', parts: ['raft', 'serf', 'node-id', 'server_metadata.json'] };

export const consulRosters: [Roster, Roster] = [
  {
    ...agent,
    kind: 'Consul server',
    store: { ...store, needs: ['node-id', 'raft/raft.db|raft/wal/*'] },
    hosts: (stack) => agents(stack).filter(isServer),
    lists: [GOSSIP_MEMBER, CATALOG_NODE, RAFT_PEER],
    voters: agentVoters(consulCluster, CONSUL.rpcPort, 'raft/peers.json'),
  },
  {
    ...agent,
    kind: 'Consul client',
    store: { ...store, needs: ['node-id'] },
    hosts: (stack) => agents(stack).filter((host) => !isServer(host)),
    lists: [GOSSIP_MEMBER, CATALOG_NODE],
  },
];

export const consulMembers = raftMembers({ name: 'consul', cluster: consulCluster, rosters: consulRosters });
