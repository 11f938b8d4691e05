// Observes a cluster's own lists and its hosts' disks. Changes nothing but the record of its servers.
import { ifAvailable } from '../../async.ts';
import { sameAddress } from '../../net/address.ts';
import { servingVoters, standings } from '../quorum.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { dataOn, serviceOn } from './disk.ts';
import { hasLostQuorum } from './fates.ts';
import { knownServers, serverFates } from './loss.ts';
import { type Members, recordMembers } from './record.ts';
import { type Agents, entriesOf, type Roster } from './roster.ts';
import { type Agent, belongsTo, decideAgents, type Entry, peersOf, type Seen, type Stage, stepId } from './rules.ts';
import type { Memory } from './treat.ts';
import { damageOn } from './trial.ts';

export function recordOf(run: Run, { name, rosters: [{ voters }] }: Agents): Members {
  return voters ? knownServers(run, name, voters) : {};
}

/** A server keeps its old address in the record until raft has only the new one. */
export function updateRecord(run: Run, agents: Agents, entries: Entry[] | undefined): void {
  if (!entries) return;
  const before = recordOf(run, agents);
  const members = run.stack.servers.flatMap(({ name, address }) => {
    const peers = peersOf({ name, address }, entries);
    const isOld = peers.every((peer) => sameAddress(peer.address, before[name]));
    if (isOld && Object.hasOwn(before, name) && !sameAddress(before[name], address)) return [[name, before[name]]];
    return peers.length > 0 ? [[name, address]] : [];
  });
  recordMembers(run.state, agents.name, Object.fromEntries(members));
}

/** A cluster goes on listing a member that does not start: a server for good, and a client until it misses its heartbeats. */
async function answers(run: Run, { voters, port }: Roster, host: Host): Promise<boolean> {
  if (voters) return (await ifAvailable(voters.seesLeader(run, host))) !== undefined;
  return (await run.connection(host.name)).live.listening.has(port);
}

/** Only a member that seems to need something costs a round trip. */
async function lookCloser(run: Run, seen: Seen, roster: Roster, host: Host, agent: Agent): Promise<Agent> {
  const hasFailed = seen.stage === 'failed';
  if (Object.hasOwn(seen.stopped, host.name)) return { ...agent, isUp: false };
  const seemsSound = agent.entries && !hasFailed && decideAgents({ ...seen, agents: [agent] }).steps.length === 0;
  if (seemsSound && (await answers(run, roster, host))) return agent;
  const { isUp, isFailing } = await serviceOn(run, host.name, roster.service, roster.port);
  const damage = !isUp && (isFailing || hasFailed) ? await damageOn(run, roster, host.name) : undefined;
  return { ...agent, isUp, damage };
}

async function observeMembers(run: Run, agents: Agents, memory: Memory, seen: Seen): Promise<Partial<Seen>> {
  const { name: component, rosters } = agents;
  const record = recordOf(run, agents);
  if (Object.keys(record).length === 0) return {};
  const lists = await Promise.all(rosters.map((roster) => entriesOf(run, roster)));
  memory.wasBlind ||= lists.includes(undefined);
  memory.hasLeader = lists[0] !== undefined;
  const fates = lists[0] ? undefined : await serverFates(run, component, rosters[0]);
  if (fates && hasLostQuorum(Object.values(fates))) return { fates };
  if (fates && Object.values(fates).every((fate) => fate === 'empty')) {
    recordMembers(run.state, component, {});
    return {};
  }
  const found = rosters.map((roster, index) =>
    run.onEach(roster.hosts(run.stack), async (host) => {
      const { name, address } = host;
      const { kind, store, gossips, voters } = roster;
      const agent: Agent = {
        kind,
        folder: store.folder,
        lists: roster.lists,
        gossips,
        isServer: voters !== undefined,
        name,
        address,
        former: Object.hasOwn(record, name) && !sameAddress(record[name], address) ? record[name] : undefined,
        isRebuilt: memory.emptied.has(stepId('rebuild', { kind, name })),
        data: await dataOn(run, name, store),
        isUp: true,
      };
      const entries = lists[index]?.filter((entry) => belongsTo(agent, entry));
      return lookCloser(run, seen, roster, host, { ...agent, entries });
    }),
  );
  const all = (await Promise.all(found)).flat();
  updateRecord(run, agents, lists[0]);
  return { fates, agents: all };
}

/** Without `awaitsVotes`, a server that follows a leader counts as a voter. */
export async function observeAgents(
  run: Run,
  agents: Agents,
  memory: Memory,
  stage: Stage,
  awaitsVotes = true,
): Promise<Seen> {
  const { name: component, cluster, rosters } = agents;
  const stopped = Object.fromEntries([...memory.stopped].map(([host, { isTried }]) => [host, { isTried }]));
  const bare: Seen = { component, program: cluster.program, stage, agents: [], stopped, withoutVote: [] };
  const seen = { ...bare, ...(await observeMembers(run, agents, memory, bare)) };
  if (stage !== 'after') return seen;
  const voters = awaitsVotes
    ? await servingVoters(run, cluster)
    : [...(await standings(run, cluster))].flatMap(([name, standing]) => (standing ? name : []));
  const servers = rosters[0].hosts(run.stack).map(({ name }) => name);
  return { ...seen, withoutVote: servers.filter((name) => !voters.includes(name)) };
}
