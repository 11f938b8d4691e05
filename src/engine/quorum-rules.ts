// Which server may stop, and which may go. Each is a function of what was observed, and asks nobody.

/** A server's place in its raft cluster. One that is down, sealed or leaderless has none. */
export type Standing = 'leader' | 'follower' | undefined;

/** A server as the raft cluster itself lists it, whatever the configuration says. */
export interface Peer {
  name: string;
  id: string;
  /** Without its port. */
  address: string;
  isVoter: boolean;
  isLeader: boolean;
}

export function quorumOf(servers: number): number {
  return Math.floor(servers / 2) + 1;
}

/** The servers that count towards the quorum. One that was away for long comes back without a vote at first. */
export function votersAmong(now: Map<string, Standing>, peers: Peer[] | undefined): string[] {
  const serving = [...now].filter(([, standing]) => standing).map(([name]) => name);
  return serving.filter((name) => peers?.some((peer) => peer.name === name && peer.isVoter) ?? true);
}

/** One or two servers cannot restart without a pause, and a cluster that has no quorum has none to lose. */
export function mayRestart(name: string, servers: number, serving: string[]): boolean {
  return servers < 3 || serving.length !== quorumOf(servers) || !serving.includes(name);
}

/** Those that are down go first, and the leader last. */
export function restartOrder<Server extends { name: string }>(servers: Server[], now: Map<string, Standing>): Server[] {
  const rank = ({ name }: Server): number => [undefined, 'follower', 'leader'].indexOf(now.get(name));
  return servers.toSorted((a, b) => rank(a) - rank(b));
}

/** Whether the servers that stay are a quorum of a cluster of `size`. */
export function keepsQuorum(serving: string[], leaving: string[], size: number): boolean {
  return serving.filter((name) => !leaving.includes(name)).length >= quorumOf(size);
}

/** The size of a cluster once a server has been taken out of its raft configuration. */
export function sizeWithout(peers: Peer[], name: string): number {
  return peers.filter((peer) => peer.name !== name && peer.isVoter).length;
}
