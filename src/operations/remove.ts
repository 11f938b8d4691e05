import type { ComponentName } from '../config/components.ts';
import { type RemovalStep, removalStep } from '../engine/lifecycle/parts.ts';
import { during } from '../engine/progress.ts';
import { keepsQuorum, type Peer, quorumOf, sizeWithout } from '../engine/quorum-rules.ts';
import { ownClusters, type RaftCluster, servingVoters } from '../engine/quorum.ts';
import type { Change } from '../engine/resources.ts';
import { addressKey, rememberedHosts, type Run } from '../engine/run.ts';
import { buildStack, type Member } from '../engine/stack.ts';
import { Failure, Unavailable, UsageFailure } from '../errors.ts';
import { asPassing } from '../net/api.ts';
import { REMOVALS, undoHosts } from './undo.ts';
import { listed } from '../text/words.ts';
import type { Project } from '../project/project.ts';
import { type ClusterScope, type Confirm, confirmed, withCluster } from './session/index.ts';
import { requireNoneLeftOut } from './session/left-out.ts';

export interface RemoveOptions extends ClusterScope {
  confirm?: Confirm;
  /** Removes that host's data too. */
  purge?: boolean;
  /** Only gives the changes. */
  dryRun?: boolean;
}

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

/** Revokes a host's tokens, and drops them from the state with its certificates and its address. */
export function forgetHost(run: Run, name: string): Promise<void> {
  return run.waitFor(`the tokens of ${name} to be revoked`, async () => {
    for (const { forget } of Object.values(REMOVALS)) await forget?.(run, name);
    run.state.delete(addressKey(name));
    await run.state.save();
  });
}

function leaveRaft(run: Run, cluster: RaftCluster, name: string): Promise<void> {
  const entry = async (): Promise<Peer | undefined> => (await cluster.peers(run)).find((each) => each.name === name);
  return run.waitFor(`${cluster.program} to drop ${name}`, async () => {
    const peer = await entry();
    if (!peer) return;
    await cluster.removePeer(run, peer).catch((error: unknown) => {
      // A leader that removes itself may step down before it has answered.
      throw asPassing(error);
    });
    if (await entry()) throw new Unavailable('It is still a raft peer.');
  });
}

/** The components whose cluster the host is a server of, if each can do without it. */
async function clustersToLeave(run: Run, name: string): Promise<ComponentName[]> {
  const found = await run.onEach(ownClusters(run), async ({ name: component, cluster }) => {
    const peers = await run.waitFor(`${cluster.program}'s list of servers`, () => cluster.peers(run), {
      limit: 'brief',
    });
    if (!peers.some((peer) => peer.name === name)) return [];
    const others = sizeWithout(peers, name);
    const cure =
      others > 0
        ? 'Bring back the servers that are down, or remove those first.'
        : 'It is the last server. Add another first, or run `warrenctl destroy`.';
    await requireQuorumWithout(run, cluster, [name], others, cure);
    return [component];
  });
  return found.flat();
}

/** From here on, only the hosts that stay are asked. */
export function leaveOut(run: Run, name: string): void {
  const { config, members, hosts, render } = run.stack;
  const stays = (member: Member): boolean => member.name !== name;
  run.stack = { ...run.stack, ...buildStack(config, members.filter(stays), hosts.filter(stays), render) };
}

/** What taking a host out of the cluster consists of. Changes nothing, and throws if it must not be done. */
export async function planRemoval(
  run: Run,
  name: string,
  purge: boolean,
  components = run.components,
): Promise<RemovalStep[]> {
  const known = [...new Set([...Object.keys(run.config.hosts), ...rememberedHosts(run)])];
  if (!known.includes(name))
    throw new UsageFailure(`There is no host named ${name}.`, `The hosts are: ${known.join(', ')}.`);
  const host = run.stack.hosts.find((each) => each.name === name);
  if (!host) {
    const why = run.unreachable.get(name)?.message ?? `${name} is not in the configuration.`;
    for (const { requireDead } of Object.values(REMOVALS)) await requireDead?.(run, name, why);
  }
  const leaves = await clustersToLeave(run, name);

  const [first, stops, last]: [RemovalStep[], RemovalStep[], RemovalStep[]] = [[], [], []];
  for (const component of components.toReversed()) {
    const own = (await REMOVALS[component.name]?.steps?.(run, name, host !== undefined)) ?? {};
    const cluster = leaves.includes(component.name) ? component.quorum : undefined;
    const stop = (dryRun: boolean): Promise<Change[]> =>
      undoHosts(run, host ? [host] : [], component, { purge, dryRun });
    const changes = await stop(true);
    first.push(...(own.first ?? []));
    stops.push(...(own.beforeStop ?? []));
    // A server leaves while it runs, since one of two that merely stopped would take the quorum with it.
    if (cluster)
      stops.push(removalStep(component.name, 'remove', 'raft peer', name, () => leaveRaft(run, cluster, name)));
    if (changes.length > 0) stops.push({ changes, perform: () => stop(false) });
    stops.push(...(own.afterStop ?? []));
    // A new leader takes back a server that gossip still saw alive.
    if (cluster) stops.push({ changes: [], perform: () => leaveRaft(run, cluster, name) });
    last.push(...(own.last ?? []));
  }

  return [
    ...first,
    ...stops,
    ...last,
    removalStep('state', 'remove', 'tokens and keys of', name, () => forgetHost(run, name)),
  ];
}

/** Takes a host out of the cluster. `wasReached` is false for a dead one, whose disk is left as it was. */
export function remove(
  project: Project,
  host: string,
  { confirm, purge = false, dryRun = false, ...scope }: RemoveOptions = {},
): Promise<{ changes: Change[]; wasReached: boolean }> {
  const command = ['remove', host, purge && '--purge'];
  return withCluster(
    project,
    scope,
    { command, lenient: true, changes: {}, saves: !dryRun, locks: !dryRun },
    async (run) => {
      requireNoneLeftOut(run);
      const wasReached = run.stack.hosts.some(({ name }) => name === host);
      const steps = await during(run.progress, host, 'reading', () => planRemoval(run, host, purge));
      const changes = steps.flatMap((step) => step.changes);
      if (dryRun) return { changes, wasReached };
      await confirmed(run, changes, confirm);
      leaveOut(run, host);
      for (const step of steps) {
        const [first] = step.changes;
        const title = first ? `${first.action} ${first.kind} ${first.name}` : 'waiting for the cluster to settle';
        await during(run.progress, host, title, step.perform);
      }
      return { changes, wasReached };
    },
  );
}
