import * as z from 'zod';
import { withoutPort } from '../../net/address.ts';
import { lazily, objects, type Parsed } from './shapes.ts';

export const raftStatistics = lazily(() =>
  z.object({ state: z.string(), last_contact: z.string(), commit_index: z.string(), applied_index: z.string() }),
);

/** A follower counts once it has heard from a leader lately and has applied what is committed. An agent without raft is a client. */
export function roleOf(raft: Parsed<typeof raftStatistics> | undefined): Role {
  if (!raft) return 'client';
  if (raft.state === 'Leader') return 'leader';
  const isInTouch = /^(0|[\d.]+[nµm]s|[0-4](\.\d+)?s)$/.test(raft.last_contact);
  const isCurrent = Number(raft.commit_index) > 0 && Number(raft.applied_index) >= Number(raft.commit_index);
  return raft.state === 'Follower' && isInTouch && isCurrent ? 'follower' : 'leaderless';
}

export type Role = 'leader' | 'follower' | 'leaderless' | 'client';

/** Nomad puts its region after each name. */
export const raftConfiguration = lazily(() =>
  z
    .object({
      Servers: objects({
        ID: z.string(),
        Node: z.string(),
        Address: z.string(),
        Voter: z.boolean(),
        Leader: z.boolean(),
      }),
    })
    .transform(({ Servers }) =>
      Servers.map(({ ID, Node, Address, Voter, Leader }) => ({
        name: Node.replace(/\..*/, ''),
        id: ID,
        address: withoutPort(Address),
        isVoter: Voter,
        isLeader: Leader,
      })),
    ),
);
