// What the rosters of Consul, Vault and Nomad share.
import { ifAvailable } from '../../async.ts';
import type { Roster, Voters } from '../../engine/membership/roster.ts';
import { type Entry, RAFT_PEER } from '../../engine/membership/rules.ts';
import type { Peer } from '../../engine/quorum-rules.ts';
import type { Run } from '../../engine/run.ts';
import type { Host } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { hostAndPort } from '../../net/address.ts';
import type { Agent, GossipMember } from '../../programs/hashicorp/agent.ts';
import { nearestServers } from './endpoints.ts';
import { managementKey, type Program } from './program.ts';

export const GOSSIP_MEMBER = 'gossip member';

export function isServer({ roles }: Host): boolean {
  return roles.includes('server');
}

/** Whether the user's own settings have any of these keys, and so decide where the data or the id is. */
export function setsAny(settings: object | undefined, ...keys: string[]): boolean {
  return keys.some((key) => Object.hasOwn(settings ?? {}, key));
}

/** A peer that gossip has forgotten is listed as "(unknown)". */
export function raftEntry(peer: Peer): Entry {
  const host = peer.name.startsWith('(') ? undefined : peer.name;
  return { list: RAFT_PEER, host, id: peer.id, address: peer.address, isWell: true, peer };
}

export function gossipEntries(members: GossipMember[]): Entry[] {
  return members
    .filter(({ status }) => status === 'alive' || status === 'failed')
    .map(({ name, id, address, status }) => ({
      list: GOSSIP_MEMBER,
      host: name,
      id,
      address,
      isWell: status === 'alive',
    }));
}

/** The servers of Consul or Nomad, which tell what each knows of raft without a token. */
export function agentVoters({ program, unauthenticated }: Program, raftPort: number, peersFile: string): Voters {
  return {
    wasFounded: ({ state }) => state.get(managementKey(program)) !== undefined,
    seesLeader: (run, server) => unauthenticated(run, server).seesLeader(),
    isEmpty: (run, server) => unauthenticated(run, server).knowsNoPeers(),
    peersFile,
    peer: (_, { address }, id) => ({ id, address: hostAndPort(address, raftPort) }),
  };
}

export function askEachServer(run: Run, { voters }: Roster): Promise<unknown>[] {
  return voters ? run.stack.servers.map((server) => voters.seesLeader(run, server)) : [];
}

/**
 * Reads the lists from a server that has a leader. One without would hold each request for seconds. One that raft has
 * just dropped still names its leader for a moment, so where it then fails the next is asked.
 */
export function fromLedServer<Client extends Agent>(
  { program, unauthenticated, on }: Program<Client>,
  read: (run: Run, client: Client) => Promise<Entry[]>,
): Roster['entries'] {
  return async (run) => {
    let failure = new Unavailable(`${program} has no leader.`);
    for (const server of nearestServers(run)) {
      if (!(await ifAvailable(unauthenticated(run, server).seesLeader()))) continue;
      try {
        return await read(run, on(run, server));
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
        failure = error;
      }
    }
    throw failure;
  };
}
