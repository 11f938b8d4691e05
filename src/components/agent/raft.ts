import type { Peer, Standing } from '../../engine/quorum.ts';
import { withoutPort } from '../../net/address.ts';
import type { Api } from '../../net/api.ts';

/** The raft configuration of Consul or Nomad. Nomad puts its region after each name. */
export async function raftPeers(api: Api): Promise<Peer[]> {
  const { Servers } = await api.get<{
    Servers: { ID: string; Node: string; Address: string; Voter: boolean; Leader: boolean }[];
  }>('/v1/operator/raft/configuration');
  return Servers.map(({ ID, Node, Address, Voter, Leader }) => ({
    name: Node.replace(/\..*/, ''),
    id: ID,
    address: withoutPort(Address),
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

export function removeRaftPeer(api: Api, { id }: Peer): Promise<unknown> {
  return api.call('DELETE', `/v1/operator/raft/peer?id=${id}`);
}
