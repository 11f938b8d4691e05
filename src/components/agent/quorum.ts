import { ifAvailable, waitFor } from '../../async.ts';
import type { Component, Return, Rollout } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import type { Api } from '../../net/api.ts';

/** A server's place in its raft cluster. One that is down, sealed or leaderless has none. */
export type Standing = 'leader' | 'follower' | undefined;

/** A server as the raft cluster itself lists it, whatever the configuration says. */
export interface Peer {
  name: string;
  id: string;
  isVoter: boolean;
  isLeader: boolean;
}

export interface RaftCluster {
  program: string;
  standing(run: Run, server: Member): Promise<Standing>;
  peers(run: Run): Promise<Peer[]>;
  /** What a restarted server needs before it can rejoin. */
  revive?(run: Run, server: Member): Promise<unknown>;
}

const REJOIN_SECONDS = 90;
/** A server that this very run has started needs a moment to join, and ten seconds more to be given a vote. */
const SPARE_SECONDS = 30;

export function quorumOf(servers: number): number {
  return Math.floor(servers / 2) + 1;
}

/** Each server's standing, by name. */
export async function standings(run: Run, cluster: RaftCluster): Promise<Map<string, Standing>> {
  const found = await run.onEach(
    run.stack.servers,
    async (server) => [server.name, await ifAvailable(cluster.standing(run, server))] as const,
  );
  return new Map(found);
}

/** The servers that count towards the quorum. One that was away for long comes back without a vote at first. */
export async function servingVoters(run: Run, cluster: RaftCluster): Promise<string[]> {
  const serving = [...(await standings(run, cluster))].filter(([, standing]) => standing).map(([name]) => name);
  const peers = serving.length > 0 ? await ifAvailable(cluster.peers(run)) : undefined;
  return serving.filter((name) => peers?.some((peer) => peer.name === name && peer.isVoter) ?? true);
}

/** Waits until the quorum can do without a server, and says whether there is a quorum at all. */
function awaitSpare(run: Run, cluster: RaftCluster, { name }: Member): Promise<boolean> {
  const { program } = cluster;
  const { servers } = run.stack;
  const quorum = quorumOf(servers.length);
  return waitFor(`${program} on ${name} to be spared`, SPARE_SECONDS, async () => {
    // An interrupted roll may have left the server before this one sealed.
    await run.onEach(servers, async (server) => cluster.revive && ifAvailable(cluster.revive(run, server)));
    const serving = await servingVoters(run, cluster);
    // One or two servers cannot restart without a pause, and a cluster that has no quorum has none to lose.
    if (servers.length < 3 || serving.length !== quorum || !serving.includes(name)) return serving;
    const missing = servers.flatMap((server) => (serving.includes(server.name) ? [] : server.name)).join(' and ');
    throw new Unavailable(
      `It was not restarted: the quorum depends on it while ${missing} cannot serve.`,
      `Bring back ${program} on ${missing}, then run again.`,
    );
  }).then((serving) => serving.length >= quorum);
}

/** Restarts servers one at a time: those that are down first, and the leader last. */
export function quorumRollout(cluster: RaftCluster): Required<Rollout> {
  return {
    async order(run, hosts) {
      const now = await standings(run, cluster);
      const rank = (name: string): number => [undefined, 'follower', 'leader'].indexOf(now.get(name));
      return hosts.toSorted((a, b) => rank(a.name) - rank(b.name));
    },
  };
}

/** Lets a server restart unless the quorum depends on it. */
export function sparingQuorum(cluster: RaftCluster): NonNullable<Component['spare']> {
  return async (run, host, services): Promise<Return | undefined> => {
    if (!host.roles.includes('server') || !services.includes(cluster.program.toLowerCase())) return undefined;
    if (!(await awaitSpare(run, cluster, host))) return undefined;
    return () =>
      waitFor(`${cluster.program} to rejoin its cluster`, REJOIN_SECONDS, async () => {
        await cluster.revive?.(run, host);
        return cluster.standing(run, host);
      });
  };
}

/** The raft configuration of Consul or Nomad. Nomad puts its region after each name. */
export async function raftPeers(api: Api): Promise<Peer[]> {
  const { Servers } = await api.get<{ Servers: { ID: string; Node: string; Voter: boolean; Leader: boolean }[] }>(
    '/v1/operator/raft/configuration',
  );
  return Servers.map(({ ID, Node, Voter, Leader }) => ({
    name: Node.replace(/\..*/, ''),
    id: ID,
    isVoter: Voter,
    isLeader: Leader,
  }));
}

/** The `raft` part of Consul's and Nomad's own statistics. */
export interface RaftStatistics {
  state: string;
  last_contact: string;
  commit_index: string;
  applied_index: string;
}

/** A follower counts once it has heard from a leader lately and has applied what is committed. */
export function standingOf({ state, last_contact, commit_index, applied_index }: RaftStatistics): Standing {
  if (state === 'Leader') return 'leader';
  const isInTouch = /^(0|[\d.]+[nµm]s|[0-4](\.\d+)?s)$/.test(last_contact);
  const isCurrent = Number(commit_index) > 0 && Number(applied_index) >= Number(commit_index);
  return state === 'Follower' && isInTouch && isCurrent ? 'follower' : undefined;
}
