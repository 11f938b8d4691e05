import { waitFor } from '../async.ts';
import { forgetAgent, gossipMembers } from '../components/consul/removal.ts';
import { COMPONENTS } from '../components/index.ts';
import { allNodes, drainNode, forgetServer, purgeNode } from '../components/nomad/removal.ts';
import { JOB } from '../components/rabbitmq/names.ts';
import { hostsOf, isUnfinished, readJob } from '../components/rabbitmq/nomad-job.ts';
import { checkRetirement, forgetBroker, unpinBroker } from '../components/rabbitmq/retirement.ts';
import { manages } from '../config/rule.ts';
import { undoHosts } from '../engine/destroy.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { buildStack, type Member } from '../engine/stack.ts';
import { Unavailable, UsageFailure } from '../errors.ts';
import { Refused } from '../net/api.ts';
import { ownClusters, type Shrinkable } from './clusters.ts';
import { forgetHost, rememberedHosts } from './forget.ts';
import { refuseBrokers, requireQuorumWithout } from './guards.ts';

/** One part of a removal. Each can be done again, so an interrupted removal is finished by the next. */
export interface RemovalStep {
  changes: Change[];
  perform(): Promise<unknown>;
}

/** Long enough for gossip to notice a death, and for an election. */
const SETTLE_SECONDS = 60;

function step(
  target: string,
  action: string,
  kind: string,
  name: string,
  perform: () => Promise<unknown>,
): RemovalStep {
  return { changes: [{ target, action, kind, name }], perform };
}

/** Agents that cannot be stopped would join again at once. */
async function requireDead(run: Run, name: string): Promise<void> {
  const why = run.unreachable.get(name)?.message ?? `${name} is not in the configuration.`;
  const isDead = async (): Promise<boolean> =>
    !(await gossipMembers(run)).some((member) => member.name === name && member.isAlive);
  const cure = `${why} Its agents cannot be stopped, and would join again. Mend that or switch it off, then run again.`;
  await waitFor(`Consul to see ${name} as dead`, SETTLE_SECONDS / 2, isDead, cure);
}

function leaveRaft(run: Run, cluster: Shrinkable, name: string): Promise<true> {
  return waitFor(`${cluster.program} to drop ${name}`, SETTLE_SECONDS, async () => {
    const peer = (await cluster.peers(run)).find((each) => each.name === name);
    if (!peer) return true;
    await cluster.removePeer(run, peer).catch((error: unknown) => {
      // A leader that removes itself may step down before it has answered.
      throw error instanceof Refused && error.status >= 500 ? new Unavailable(error.message) : error;
    });
    return false;
  });
}

/** The clusters that the host is a server of, if each can do without it. */
async function clustersToLeave(run: Run, name: string): Promise<Shrinkable[]> {
  const found = await run.onEach(ownClusters(run), async (cluster) => {
    const peers = await waitFor(`${cluster.program}'s list of servers`, SETTLE_SECONDS / 2, () => cluster.peers(run));
    if (!peers.some((peer) => peer.name === name)) return [];
    const others = peers.filter((peer) => peer.name !== name && peer.isVoter).length;
    const cure =
      others > 0
        ? 'Bring back the servers that are down, or remove those first.'
        : 'It is the last server. Add another first, or run `warrenctl destroy`.';
    await requireQuorumWithout(run, cluster, [name], others, cure);
    return [cluster];
  });
  return found.flat();
}

/** The steps for a host's broker: one for when it has stopped, and one for when Consul no longer lists it. */
async function brokerSteps(run: Run, name: string, isAlive: boolean): Promise<RemovalStep[]> {
  const job = await readJob(run);
  if (!job || job.Stop || !hostsOf(job).includes(name)) return [];
  // A dead broker stays in the catalog of a Consul that is not warrenctl's, and the others would never count as whole.
  if (!run.config.rabbitmq || !manages(run.config, 'consul')) await refuseBrokers(run, [name]);
  const lost = await checkRetirement(run, job, name, isAlive);
  const forget = step('rabbitmq', 'remove', 'broker', name, () => forgetBroker(run, name));
  const note = `it had no majority without ${name}, and its messages are lost`;
  forget.changes.push(
    ...lost.map((queue) => ({ target: 'rabbitmq', action: 'lose', kind: 'queue', name: queue, note })),
  );
  const unpin = step('rabbitmq', 'update', 'Nomad job', JOB, () => unpinBroker(run, name));
  if (await isUnfinished(run, job)) {
    const restarts = 'also finishes the change that was under way, which restarts brokers';
    unpin.changes = unpin.changes.map((change) => ({ ...change, note: restarts }));
  }
  return [forget, unpin];
}

/** From here on, only the hosts that stay are asked. */
export function leaveOut(run: Run, name: string): void {
  const { config, members, hosts, render } = run.stack;
  const stays = (member: Member): boolean => member.name !== name;
  run.stack = buildStack(config, members.filter(stays), hosts.filter(stays), render);
}

/** What taking a host out of the cluster consists of. Changes nothing, and throws if it must not be done. */
export async function planRemoval(run: Run, name: string, purge: boolean): Promise<RemovalStep[]> {
  const [hasConsul, hasNomad] = [manages(run.config, 'consul'), manages(run.config, 'nomad')];
  const known = [...new Set([...Object.keys(run.config.hosts), ...rememberedHosts(run)])];
  if (!known.includes(name))
    throw new UsageFailure(`There is no host named ${name}.`, `The hosts are: ${known.join(', ')}.`);
  const host = run.stack.hosts.find((each) => each.name === name);
  if (!host && hasConsul) await requireDead(run, name);
  const clusters = await clustersToLeave(run, name);
  const [forgetsBroker, unpinsBroker] = hasNomad ? await brokerSteps(run, name, host !== undefined) : [];
  const nodes = hasNomad ? (await allNodes(run)).filter(({ Name }) => Name === name) : [];
  const forgets = (what: string, attempt: typeof forgetAgent): Promise<true> =>
    waitFor(`${what} to forget ${name}`, SETTLE_SECONDS, () => attempt(run, name));

  const steps = nodes
    .filter(({ Status }) => host && Status === 'ready')
    .map((node) => step('nomad', 'drain', 'Nomad client', name, () => drainNode(run, node)));
  if (forgetsBroker) steps.push(forgetsBroker);
  for (const component of COMPONENTS.toReversed()) {
    const cluster = clusters.find((each) => each.component === component.name);
    const stop = (dryRun: boolean): Promise<Change[]> =>
      undoHosts(run, host ? [host] : [], component, { purge, dryRun });
    const changes = await stop(true);
    // A server leaves while it runs, since one of two that merely stopped would take the quorum with it.
    if (cluster) steps.push(step(component.name, 'remove', 'raft peer', name, () => leaveRaft(run, cluster, name)));
    if (changes.length > 0) steps.push({ changes, perform: () => stop(false) });
    if (component.name === 'nomad' && hasNomad) {
      steps.push(...nodes.map((node) => step('nomad', 'remove', 'Nomad client', name, () => purgeNode(run, node))));
      steps.push({ changes: [], perform: () => forgets('Nomad', forgetServer) });
    }
    if (component.name === 'consul' && hasConsul)
      steps.push(step('consul', 'remove', 'Consul node', name, () => forgets('Consul', forgetAgent)));
    // A new leader takes back a server that gossip still saw alive.
    if (cluster) steps.push({ changes: [], perform: () => leaveRaft(run, cluster, name) });
  }
  if (unpinsBroker) steps.push(unpinsBroker);
  const forget = (): Promise<true> => waitFor('Consul', SETTLE_SECONDS, () => forgetHost(run, name).then(() => true));
  return [...steps, step('state', 'remove', 'tokens and keys of', name, forget)];
}
