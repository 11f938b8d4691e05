import { ifAvailable } from '../async.ts';
import { quorumOf, type RaftCluster, servingVoters } from '../components/agent/quorum.ts';
import { hostsOf, readJob } from '../components/rabbitmq/nomad-job.ts';
import { manages } from '../config/rule.ts';
import type { Component } from '../engine/component.ts';
import type { Run } from '../engine/run.ts';
import { Failure, Unreachable } from '../errors.ts';
import { unlessRefused } from '../net/api.ts';
import { listed } from '../text/words.ts';
import { ownClusters } from './clusters.ts';

/** Refuses to let servers go unless those that stay are a quorum of `size`. */
export async function requireQuorumWithout(
  run: Run,
  cluster: RaftCluster,
  leaving: string[],
  size: number,
  cure: string,
): Promise<void> {
  const staying = (await servingVoters(run, cluster)).filter((name) => !leaving.includes(name));
  if (staying.length >= quorumOf(size)) return;
  throw new Failure(
    `Without ${listed(leaving)}, ${cluster.program} would have no quorum: it needs ${quorumOf(size)} of its servers, and those left to serve are: ${listed(staying)}.`,
    `Nothing was changed. ${cure}`,
  );
}

/** Refuses to take Nomad from under a broker. */
export async function refuseBrokers(run: Run, leaving: string[]): Promise<void> {
  const job = await readJob(run);
  const brokers = job?.Stop ? [] : hostsOf(job).filter((name) => leaving.includes(name));
  if (brokers.length === 0) return;
  throw new Failure(
    `RabbitMQ has a broker on ${listed(brokers)}, with its share of every queue.`,
    'Nothing was changed. `warrenctl destroy rabbitmq` stops all brokers. Where warrenctl runs Consul too, `warrenctl remove HOST` takes one out.',
  );
}

/** Whether every host that is left out cannot be reached, so that this is the end of the cluster and not of a part. */
async function leavesOnlyTheDead(run: Run): Promise<boolean> {
  const { hosts, members } = run.stack;
  const others = members.filter(({ name }) => !hosts.some((host) => host.name === name));
  const isDead = await run.onEach(others, ({ name }) =>
    run.connection(name).then(
      () => false,
      // A host that refuses the login is alive.
      (error: unknown) => error instanceof Unreachable,
    ),
  );
  return isDead.every(Boolean);
}

/** Keeps `destroy` from doing to a part of the cluster what only `remove` does safely. */
export async function guardDestroy(run: Run, components: Component[]): Promise<void> {
  const goes = (component: string): boolean => components.some(({ name }) => name === component);
  const leaving = run.stack.hosts.map(({ name }) => name);
  const isWhole = leaving.length === run.stack.members.length;
  const clusters = ownClusters(run).filter(({ component }) => goes(component));
  const stopsBrokers = isWhole && goes('rabbitmq');
  if (clusters.length === 0 || (!isWhole && (await leavesOnlyTheDead(run)))) return;
  if (goes('nomad') && manages(run.config, 'nomad') && !stopsBrokers)
    await ifAvailable(unlessRefused(refuseBrokers(run, leaving), 403));
  for (const cluster of isWhole ? [] : clusters) {
    const peers = (await ifAvailable(cluster.peers(run))) ?? run.stack.servers;
    if (!peers.some(({ name }) => leaving.includes(name))) continue;
    // The cluster goes on counting a server that is destroyed.
    const cure = 'To shrink the cluster, run `warrenctl remove HOST`. To take all of it down, leave out --host.';
    await requireQuorumWithout(run, cluster, leaving, peers.length, cure);
  }
}
