import { ifAvailable } from '../../async.ts';
import { hostSettings, settingsAt } from '../../config/host-settings.ts';
import { manages } from '../../config/rule.ts';
import { call } from '../../engine/compile.ts';
import { onHost } from '../../engine/membership/disk.ts';
import { raftMembers } from '../../engine/membership/recover-raft.ts';
import type { Membership, Roster } from '../../engine/membership/roster.ts';
import { type Entry, RAFT_PEER, type Task } from '../../engine/membership/rules.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { sameAddress } from '../../net/address.ts';
import { unlessRefused } from '../../net/api.ts';
import type { Nomad } from '../../programs/nomad/client.ts';
import {
  agentVoters,
  fromLedServer,
  GOSSIP_MEMBER,
  gossipEntries,
  isServer,
  raftEntry,
  setsAny,
} from '../agent/roster.ts';
import { isOwnJob, nomadCluster, nomadOf } from './client.ts';
import { NOMAD } from './names.ts';

const NODE = 'Nomad node';

function agents({ config, hosts }: Stack): Host[] {
  return setsAny(config.nomad?.config, 'data_dir', 'name') ? [] : hosts;
}

async function serverEntries(_: Run, nomad: Nomad): Promise<Entry[]> {
  const [members, peers] = await Promise.all([nomad.members(), nomad.peers()]);
  return [...gossipEntries(members), ...peers.map(raftEntry)];
}

/**
 * An allocation keeps the address that it was placed with, and Consul would go on sending clients there. One whose client
 * has fallen silent keeps its place in its job, even after that client has been purged.
 */
async function allocationEntries(run: Run, nomad: Nomad): Promise<Entry[]> {
  const live = (await nomad.placements()).filter(
    ({ DesiredStatus, DesiredTransition, ClientStatus }) =>
      DesiredStatus === 'run' && !DesiredTransition.Migrate && ['pending', 'running', 'unknown'].includes(ClientStatus),
  );
  const found = await run.onEach(run.stack.hosts, async ({ name: host }) => {
    // The user's own networks may have addresses that come and go.
    const knowsAddresses =
      settingsAt(hostSettings(run.config, 'nomad', host).config, ['client', 'host_network']).length === 0;
    const own = [...(await run.connection(host)).live.interfaces.keys()];
    return live.flatMap(({ ID, Namespace, NodeName, NodeID: id, ClientStatus, AllocatedResources }) => {
      const placed = knowsAddresses ? AllocatedResources?.Shared.Ports[0]?.HostIP : undefined;
      const address = placed && !own.some((each) => sameAddress(each, placed)) ? placed : undefined;
      if (NodeName !== host || (!address && ClientStatus !== 'unknown')) return [];

      return [{ list: 'Nomad allocation', host, id, address, isWell: false, task: { id: ID, namespace: Namespace } }];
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

/** A client that has missed a heartbeat stays `initializing` until it reports on a task. warrenctl's own comes before the user's. */
async function unreportedOn(nomad: Nomad, node: string): Promise<Task | undefined> {
  const { LastAllocUpdateIndex, LastMissedHeartbeatIndex } = await nomad.node(node);
  if (LastAllocUpdateIndex >= LastMissedHeartbeatIndex) return undefined;
  const running = (await nomad.nodeAllocations(node)).filter(({ ClientStatus }) => ClientStatus === 'running');
  const one = running.find(({ Job }) => isOwnJob(Job)) ?? running[0];
  return one && { id: one.ID, name: one.Name, namespace: one.Namespace };
}

async function clientEntries(run: Run, nomad: Nomad): Promise<Entry[]> {
  const [nodes, allocations] = await Promise.all([nomad.nodes(), allocationEntries(run, nomad)]);
  const entries = await run.onEach(nodes, async ({ ID: id, Name: host, Status }) => {
    const unreported = Status === 'initializing' ? await unlessRefused(unreportedOn(nomad, id), 404) : undefined;
    return { list: NODE, host, id, isWell: Status === 'ready', unreported };
  });
  return [...entries, ...allocations];
}

/** The containers of a client's earlier life may have outlived it. */
async function dropOfClient(run: Run, { id = '', task }: Entry, host: string): Promise<void> {
  const nomad = nomadOf(run);
  if (task) return nomad.in(task.namespace).stopAllocation(task.id);
  const orphans = (await nomad.nodeAllocations(id)).map(({ ID }) => ID);
  await onHost(run, host, [endOrphans(run.stack, orphans)]);
  await nomad.purgeNode(id);
}

/** A signal is an event to report, and SIGCONT does nothing to a task that runs. The next look tells whether it has helped. */
function prompt(run: Run, { id, namespace }: Task): Promise<unknown> {
  return ifAvailable(unlessRefused(nomadOf(run).in(namespace).signal(id, 'SIGCONT'), 400, 404, 500));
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
    entries: fromLedServer(nomadCluster, serverEntries),
    drop: (run, _, host) => nomadOf(run).forceLeave(host),
    voters: agentVoters(nomadCluster, NOMAD.rpcPort, 'server/raft/peers.json'),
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
    entries: fromLedServer(nomadCluster, clientEntries),
    drop: dropOfClient,
    prompt,
    cleanUp: (stack) => endOrphans(stack, ['']),
  },
];

export const nomadMembers: Membership = {
  ...raftMembers({ name: 'nomad', cluster: nomadCluster, rosters: nomadRosters }),
  services: ({ config }, { roles }) => (manages(config, 'nomad') && roles.includes('worker') ? ['docker'] : []),
};
