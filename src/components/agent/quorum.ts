import { ifAvailable, waitFor } from '../../async.ts';
import type { Rollout } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';

/** A server's place in its raft cluster. One that is down, sealed or leaderless has none. */
export type Standing = 'leader' | 'follower' | undefined;

export interface RaftCluster {
  program: string;
  standing(run: Run, server: Member): Promise<Standing>;
  /** What a restarted server needs before it can rejoin. */
  revive?(run: Run, server: Member): Promise<unknown>;
}

const REJOIN_SECONDS = 90;

/** Each server's standing, by name. */
export async function standings(run: Run, cluster: RaftCluster): Promise<Map<string, Standing>> {
  const found = await run.onEach(
    run.stack.servers,
    async (server) => [server.name, await ifAvailable(cluster.standing(run, server))] as const,
  );
  return new Map(found);
}

/** Restarts servers one at a time, the leader last, and never one that the quorum depends on. */
export function quorumRollout(cluster: RaftCluster): Rollout {
  const { program } = cluster;
  return {
    async order(run, hosts) {
      const now = await standings(run, cluster);
      const rank = (name: string): number => [undefined, 'follower', 'leader'].indexOf(now.get(name));
      return hosts.toSorted((a, b) => rank(a.name) - rank(b.name));
    },

    async spare(run, host) {
      const now = await standings(run, cluster);
      const serving = [...now.keys()].filter((name) => now.get(name));
      const quorum = Math.floor(now.size / 2) + 1;
      // One or two servers cannot restart without a pause, and a cluster that has no quorum has none to lose.
      if (now.size >= 3 && serving.length === quorum && now.get(host.name)) {
        const missing = [...now.keys()].filter((name) => !now.get(name));
        throw new Failure(
          `${program} on ${host.name} was not restarted: the quorum depends on it while ${missing.join(' and ')} cannot serve.`,
          `Bring back ${program} on ${missing.join(' and ')}, then run again.`,
        );
      }
      return async () => {
        if (serving.length < quorum) return;
        await waitFor(`${program} to rejoin its cluster`, REJOIN_SECONDS, async () => {
          await cluster.revive?.(run, host);
          return cluster.standing(run, host);
        });
      };
    },
  };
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
