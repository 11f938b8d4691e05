import { ifAvailable } from '../async.ts';
import type { ComponentName } from '../config/components.ts';
import { manages } from '../config/rule.ts';
import { Unavailable } from '../errors.ts';
import { mayRestart, type Peer, quorumOf, restartOrder, type Standing, votersAmong } from './quorum-rules.ts';
import type { Return, Run } from './run.ts';
import type { Host, Member } from './stack.ts';

export interface RaftCluster {
  program: string;
  standing(run: Run, server: Member): Promise<Standing>;
  peers(run: Run): Promise<Peer[]>;
  /** May fail for the moment, and is then tried again. */
  removePeer(run: Run, peer: Peer): Promise<unknown>;
  /** What a restarted server needs before it can rejoin. */
  revive?(run: Run, server: Member): Promise<unknown>;
}

/** Each server's standing, by name. */
export async function standings(run: Run, cluster: RaftCluster): Promise<Map<string, Standing>> {
  const found = await run.onEach(
    run.stack.servers,
    async (server) => [server.name, await ifAvailable(cluster.standing(run, server))] as const,
  );
  return new Map(found);
}

/** The server that says that it leads, if one that answers does. */
export async function leaderOf(run: Run, cluster: RaftCluster): Promise<Member | undefined> {
  const now = await standings(run, cluster);
  return run.stack.servers.find(({ name }) => now.get(name) === 'leader');
}

export async function servingVoters(run: Run, cluster: RaftCluster): Promise<string[]> {
  const now = await standings(run, cluster);
  return votersAmong(now, [...now.values()].some(Boolean) ? await ifAvailable(cluster.peers(run)) : undefined);
}

export async function reviveAll(run: Run, cluster: RaftCluster, servers: Member[]): Promise<void> {
  await run.onEach(servers, async (server) => cluster.revive && ifAvailable(cluster.revive(run, server)));
}

/** Waits until the quorum can do without a server, and says whether there is a quorum at all. */
async function awaitSpare(run: Run, cluster: RaftCluster, { name }: Member): Promise<boolean> {
  const { program } = cluster;
  const { servers } = run.stack;
  const quorum = quorumOf(servers.length);
  const look = async (): Promise<string[]> => {
    // An interrupted roll may have left the server before this one sealed.
    await reviveAll(run, cluster, servers);
    const serving = await servingVoters(run, cluster);
    if (mayRestart(name, servers.length, serving)) return serving;
    const missing = servers.flatMap((server) => (serving.includes(server.name) ? [] : server.name)).join(' and ');
    throw new Unavailable(
      `It was not restarted: the quorum depends on it while ${missing} cannot serve.`,
      `Bring back ${program} on ${missing}, then run again.`,
    );
  };
  // A server that this very run has started needs a moment to join, and ten seconds more to be given a vote.
  return (await run.waitFor(`${program} on ${name} to be spared`, look, { limit: 'brief' })).length >= quorum;
}

/** Restarts servers one at a time: those that are down first, and the leader last. */
export function quorumRollout(cluster: RaftCluster): { order(run: Run, hosts: Host[]): Promise<Host[]> } {
  return { order: async (run, hosts) => restartOrder(hosts, await standings(run, cluster)) };
}

/** Throws if the quorum depends on a server. Gives the wait for its return, where there is a cluster to return to. */
export async function spareServer(run: Run, cluster: RaftCluster, server: Member): Promise<Return | undefined> {
  // One that is being mended has no working files to go back to, and the mend waits for it.
  if (run.disturbed.has(server.name) && !(await ifAvailable(cluster.standing(run, server)))) return undefined;
  if (!(await awaitSpare(run, cluster, server))) return undefined;
  return () =>
    run.waitFor(`${cluster.program} to rejoin its cluster`, async () => {
      await cluster.revive?.(run, server);
      if (!(await cluster.standing(run, server))) throw new Unavailable('It sees no leader.');
    });
}

/** The raft clusters that warrenctl runs itself, each with its component's name, which is also its service's. */
export function ownClusters({ components, config }: Run): { name: ComponentName; cluster: RaftCluster }[] {
  return components.flatMap(({ name, quorum }) => (quorum && manages(config, name) ? [{ name, cluster: quorum }] : []));
}

/** Asks each quorum whether a host's services may restart now, and throws if one says no. */
export async function spareHost(run: Run, host: Host, services: string[]): Promise<Return> {
  const returns: (Return | undefined)[] = [];
  for (const { name, cluster } of host.roles.includes('server') ? ownClusters(run) : []) {
    if (services.includes(name)) returns.push(await spareServer(run, cluster, host));
  }
  returns.push(await run.brokers.spare(run, host, services));
  return async () => {
    for (const awaitReturn of returns) await awaitReturn?.();
  };
}
