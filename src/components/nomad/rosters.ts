import { call } from '../../engine/compile.ts';
import { onHost } from '../../engine/membership/disk.ts';
import { type Entry, RAFT_PEER, type Roster } from '../../engine/membership/roster.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { sameAddress } from '../../net/address.ts';
import type { Api } from '../../net/api.ts';
import { raftPeers, removeRaftPeer } from '../agent/raft.ts';
import { agentVoters, fromLedServer, GOSSIP_MEMBER, isServer, raftEntry, setsAny } from '../agent/roster.ts';
import { type NodeStub, nomadAgentApi } from './client.ts';
import { promptReport } from './late-report.ts';
import { NOMAD } from './names.ts';
import { forceLeave, gossipMembers, purgeNode } from './removal.ts';

const NODE = 'Nomad node';
const voters = agentVoters('Nomad', { api: NOMAD.port, raft: NOMAD.rpcPort }, 'server/raft/peers.json');

function agents({ config, hosts }: Stack): Host[] {
  return setsAny(config.nomad?.config, 'data_dir', 'name') ? [] : hosts;
}

async function serverEntries(run: Run, api: Api): Promise<Entry[]> {
  const [members, peers] = await Promise.all([gossipMembers(run, api), raftPeers(api)]);
  return [
    ...members
      .filter(({ status }) => status === 'alive' || status === 'failed')
      .map(({ name, id, address, status }) => ({
        list: GOSSIP_MEMBER,
        host: name,
        id,
        address,
        isWell: status === 'alive',
        drop: () => forceLeave(run, name),
      })),
    ...peers.map((peer) => raftEntry(peer, () => removeRaftPeer(api, peer))),
  ];
}

interface Placed {
  ID: string;
  Namespace: string;
  NodeName: string;
  NodeID: string;
  ClientStatus: string;
  DesiredStatus: string;
  DesiredTransition: { Migrate: boolean | null };
  AllocatedResources: { Shared: { Ports: { HostIP: string }[] | null } } | null;
}

/**
 * An allocation keeps the address that it was placed with, and Consul would go on sending clients there. One whose client
 * has fallen silent keeps its place in its job, even after that client has been purged.
 */
async function allocationEntries(run: Run, api: Api): Promise<Entry[]> {
  // The user's own networks may have addresses that come and go.
  const knowsAddresses = !setsAny(Object(run.config.nomad?.config).client, 'host_network');
  const all = await api.get<Placed[]>('/v1/allocations?namespace=*&resources=true&task_states=false');
  const live = all.filter(
    ({ DesiredStatus, DesiredTransition, ClientStatus }) =>
      DesiredStatus === 'run' && !DesiredTransition.Migrate && ['pending', 'running', 'unknown'].includes(ClientStatus),
  );
  const found = await run.onEach(run.stack.hosts, async ({ name: host }) => {
    const own = [...(await run.connection(host)).live.interfaces.keys()];
    return live.flatMap(({ ID, Namespace, NodeName, NodeID: id, ClientStatus, AllocatedResources }) => {
      const placed = knowsAddresses ? AllocatedResources?.Shared.Ports?.[0]?.HostIP : undefined;
      const address = placed && !own.some((each) => sameAddress(each, placed)) ? placed : undefined;
      if (NodeName !== host || (!address && ClientStatus !== 'unknown')) return [];
      const drop = (): Promise<unknown> => api.call('POST', `/v1/allocation/${ID}/stop?namespace=${Namespace}`);
      return [{ list: 'Nomad allocation', host, id, address, isWell: false, drop }];
    });
  });
  return found.flat();
}

function endOrphans({ render }: Stack, ids: string[]): string {
  return [
    joinParts(render, 'nomad', ['orphans']),
    ...ids.map((id) => call('end_orphans', `${NOMAD.data}/alloc`, id)),
  ].join('\n');
}

/** Forgets an earlier life of a client, whose containers may have outlived it. */
async function dropNode(run: Run, api: Api, node: NodeStub): Promise<void> {
  const ids = (await api.get<{ ID: string }[]>(`/v1/node/${node.ID}/allocations`)).map(({ ID }) => ID);
  await onHost(run, node.Name, [endOrphans(run.stack, ids)]);
  await purgeNode(run, node);
}

async function clientEntries(run: Run, api: Api): Promise<Entry[]> {
  const [nodes, allocations] = await Promise.all([api.get<NodeStub[]>('/v1/nodes'), allocationEntries(run, api)]);
  return [
    ...nodes.map((node) => ({
      list: NODE,
      host: node.Name,
      id: node.ID,
      isWell: node.Status === 'ready',
      drop: () => dropNode(run, api, node),
    })),
    ...allocations,
  ];
}

const trial = { command: () => `${NOMAD.binary} agent -config=${NOMAD.folder}`, scratch: NOMAD.allocMounts };
const agent = { service: 'nomad', port: NOMAD.port, gossips: true };

export const nomadRosters: [Roster, Roster] = [
  {
    ...agent,
    kind: 'Nomad server',
    store: {
      folder: NOMAD.data,
      needs: ['server/node-id', 'server/raft/raft.db|server/raft/wal/*'],
      idFile: 'server/node-id',
      parts: ['server'],
    },
    hosts: (stack) => agents(stack).filter(isServer),
    trial: { ...trial, cache: ['server/serf', 'server/serf.keyring'] },
    lists: [GOSSIP_MEMBER, RAFT_PEER],
    entries: fromLedServer('Nomad', voters, nomadAgentApi, serverEntries),
    voters,
  },
  {
    ...agent,
    kind: 'Nomad client',
    store: {
      folder: NOMAD.data,
      needs: ['client/client-id', 'client/secret-id'],
      idFile: 'client/client-id',
      parts: ['client', 'alloc'],
    },
    hosts: (stack) => agents(stack).filter(({ roles }) => roles.includes('worker')),
    // Without its own record of its tasks, it asks the servers and finds their containers again.
    trial: { ...trial, parts: ['client'], cache: ['client/state.db'] },
    lists: [NODE],
    entries: fromLedServer('Nomad', voters, nomadAgentApi, clientEntries),
    prompt: promptReport,
    cleanUp: (stack) => endOrphans(stack, ['']),
  },
];
