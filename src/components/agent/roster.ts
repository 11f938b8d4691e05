// What the rosters of Consul, Vault and Nomad share.
import { ifAvailable } from '../../async.ts';
import { type Entry, RAFT_PEER, type Roster, type Voters } from '../../engine/membership/roster.ts';
import type { Peer } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Member } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { hostAndPort } from '../../net/address.ts';
import type { Api } from '../../net/api.ts';
import { managementKey } from './acl-bootstrap.ts';
import { agentsApi, nearestServers } from './endpoints.ts';

export const GOSSIP_MEMBER = 'gossip member';

export function isServer({ roles }: Host): boolean {
  return roles.includes('server');
}

/** Whether the user's own settings have any of these keys, and so decide where the data or the id is. */
export function setsAny(settings: object | undefined, ...keys: string[]): boolean {
  return keys.some((key) => Object.hasOwn(settings ?? {}, key));
}

/** A peer that gossip has forgotten is listed as "(unknown)". */
export function raftEntry(peer: Peer, drop: Entry['drop']): Entry {
  const host = peer.name.startsWith('(') ? undefined : peer.name;
  return { list: RAFT_PEER, host, id: peer.id, address: peer.address, isWell: true, drop };
}

/** The servers of Consul or Nomad, which tell what each knows of raft without a token. */
export function agentVoters(program: string, ports: { api: number; raft: number }, peersFile: string): Voters {
  async function ask<T>(run: Run, server: Member, what: string): Promise<T | undefined> {
    const api = await agentsApi(run, program, [server], ports.api, {});
    const { status, text } = await api.send({ path: `/v1/status/${what}?stale`, seconds: 5 });
    return status === 200 ? (JSON.parse(text) as T) : undefined;
  }
  return {
    wasFounded: ({ state }) => state.get(managementKey(program)) !== undefined,
    seesLeader: async (run, server) => Boolean(await ask<string>(run, server, 'leader')),
    isEmpty: async (run, server) => (await ask<string[]>(run, server, 'peers'))?.length === 0,
    peersFile,
    peer: (_, { address }, id) => ({ id, address: hostAndPort(address, ports.raft) }),
  };
}

export function askEachServer(run: Run, { voters }: Roster): Promise<unknown>[] {
  return voters ? run.stack.servers.map((server) => voters.seesLeader(run, server)) : [];
}

/**
 * Reads the lists from a server that has a leader. One without would hold each request for seconds. One that raft has
 * just dropped still names its leader for a moment, so where it then fails the next is asked.
 */
export function fromLedServer(
  program: string,
  voters: Voters,
  apiOf: (run: Run, server: Member) => Promise<Api>,
  read: (run: Run, api: Api) => Promise<Entry[]>,
): Roster['entries'] {
  return async (run) => {
    let failure = new Unavailable(`${program} has no leader.`);
    for (const server of nearestServers(run)) {
      if (!(await ifAvailable(voters.seesLeader(run, server)))) continue;
      try {
        return await read(run, await apiOf(run, server));
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
        failure = error;
      }
    }
    throw failure;
  };
}
