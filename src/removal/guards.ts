import { ifAvailable } from '../async.ts';
import type { Component } from '../engine/component.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import { openPortsOf } from '../engine/open-ports.ts';
import { keepsQuorum, quorumOf } from '../engine/quorum-rules.ts';
import { ownClusters, type RaftCluster, servingVoters } from '../engine/quorum.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { Failure, Unreachable } from '../errors.ts';
import { listed } from '../text/words.ts';
import { guardPurge } from './purge.ts';

/** Refuses to let servers go unless those that stay are a quorum of `size`. */
export async function requireQuorumWithout(
  run: Run,
  cluster: RaftCluster,
  leaving: string[],
  size: number,
  cure: string,
): Promise<void> {
  const serving = await servingVoters(run, cluster);
  if (keepsQuorum(serving, leaving, size)) return;
  const staying = serving.filter((name) => !leaving.includes(name));
  throw new Failure(
    `Without ${listed(leaving)}, ${cluster.program} would have no quorum: it needs ${quorumOf(size)} of its servers, and those left to serve are: ${listed(staying)}.`,
    `Nothing was changed. ${cure}`,
  );
}

/** Whether every host that is left out cannot be reached, so that this is the end of the cluster and not of a part. */
async function leavesOnlyTheDead(run: Run): Promise<boolean> {
  const { hosts, members } = run.stack;
  const others = members.filter(({ name }) => !hosts.some((host) => host.name === name));
  const isDead = await run.onEach(others, ({ name }) =>
    run.connection(name).then(
      () => false,
      // A host that refuses the login is alive, and so is one that answers the others.
      async (error: unknown) => error instanceof Unreachable && (await openPortsOf(run, name)).length === 0,
    ),
  );
  return isDead.every(Boolean);
}

/** Hosts of another cluster are never destroyed with this one's state, and without a state only one cluster's at a time. */
export async function requireOwnHosts(run: Run): Promise<void> {
  const { state } = run;
  const found = await run.onEach(run.stack.hosts, async ({ name }) =>
    (await run.connection(name)).live.clusters.map((cluster) => ({ name, cluster })),
  );
  const own = state.get(CLUSTER_ID) ?? found.flat()[0]?.cluster;
  const strangers = [...new Set(found.flat().flatMap(({ name, cluster }) => (cluster === own ? [] : [name])))];
  if (strangers.length === 0) return;
  const other = state.get(CLUSTER_ID) ? `the keys in ${state.folder}` : found.flat()[0]?.name;
  throw new Failure(
    `${listed(strangers)} ${strangers.length === 1 ? 'belongs' : 'belong'} to another cluster than ${other}.`,
    "Nothing was changed. Check the hosts in the configuration. If that cluster's keys are lost and it is to go, destroy it from a folder that names only its hosts and has no state.",
  );
}

/** Keeps `destroy` from doing to a part of the cluster what only `remove` does safely. Gives what others lose by it. */
export async function guardDestroy(
  run: Run,
  components: Component[],
  { purge = false, unchecked = false },
): Promise<Change[]> {
  const going = components.map(({ name }) => name);
  const leaving = run.stack.hosts.map(({ name }) => name);
  const isWhole = leaving.length === run.stack.members.length;
  const clusters = ownClusters(run).filter(({ name }) => going.includes(name));
  const isAllThatLives = isWhole || (clusters.length > 0 && (await leavesOnlyTheDead(run)));
  const lost = purge && isAllThatLives ? await guardPurge(run, components, unchecked) : [];
  if (clusters.length === 0 || (!isWhole && isAllThatLives)) return lost;
  for (const { removal } of run.components) await removal?.guardDestroy?.(run, going);
  for (const { cluster } of isWhole ? [] : clusters) {
    const peers = (await ifAvailable(cluster.peers(run))) ?? run.stack.servers;
    if (!peers.some(({ name }) => leaving.includes(name))) continue;
    // The cluster goes on counting a server that is destroyed.
    const cure = 'To shrink the cluster, run `warrenctl remove HOST`. To take all of it down, leave out --host.';
    await requireQuorumWithout(run, cluster, leaving, peers.length, cure);
  }
  return lost;
}
