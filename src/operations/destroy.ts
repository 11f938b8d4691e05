import { ifAvailable } from '../async.ts';
import { endRestore } from '../engine/lifecycle/restore-marks.ts';
import type { ComponentName } from '../config/components.ts';
import { manages } from '../config/rule.ts';
import { type Component, isHostPhase } from '../engine/component.ts';
import { identityKey, recordedIdentity } from '../engine/identity.ts';
import { sectionKey } from '../engine/left-out.ts';
import { recordMembers } from '../engine/membership/record.ts';
import { describePending } from '../engine/plan.ts';
import { openPortsOf } from '../engine/preflight/reachability.ts';
import { during } from '../engine/progress.ts';
import { ownClusters } from '../engine/quorum.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { namesOf } from '../engine/stack.ts';
import { Unavailable, Unreachable } from '../errors.ts';
import { Refused } from '../net/api.ts';
import type { Config } from '../project/schema.ts';
import type { State } from '../state/state.ts';
import { type DestroyMode, REMOVALS, undoHosts } from './undo.ts';
import { guardPurge } from './purge.ts';
import type { Project } from '../project/project.ts';
import { requireQuorumWithout } from './remove.ts';
import { type Confirm, confirmed, type Scope, scopeWords, withRun } from './session/index.ts';

export interface DestroyOptions extends Scope {
  confirm?: Confirm;
  /** Removes data too. */
  purge?: boolean;
  /** Purges also a service that warrenctl cannot look into, with whatever others keep there. */
  unchecked?: boolean;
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

/** Keeps `destroy` from doing to a part of the cluster what only `remove` does safely. Gives what others lose by it. */
async function guardDestroy(
  run: Run,
  components: Component[],
  { purge = false, unchecked = false },
): Promise<Change[]> {
  const going = namesOf(components);
  const leaving = namesOf(run.stack.hosts);
  const isWhole = leaving.length === run.stack.members.length;
  const clusters = ownClusters(run).filter(({ name }) => going.includes(name));
  const isAllThatLives = isWhole || (clusters.length > 0 && (await leavesOnlyTheDead(run)));
  const lost = purge && isAllThatLives ? await guardPurge(run, components, unchecked) : [];
  if (clusters.length === 0 || (!isWhole && isAllThatLives)) return lost;
  for (const removal of Object.values(REMOVALS)) await removal.guardDestroy?.(run, going);
  for (const { cluster } of isWhole ? [] : clusters) {
    const peers = (await ifAvailable(cluster.peers(run))) ?? run.stack.servers;
    if (!peers.some(({ name }) => leaving.includes(name))) continue;
    // The cluster goes on counting a server that is destroyed.
    const cure = 'To shrink the cluster, run `warrenctl remove HOST`. To take all of it down, leave out --host.';
    await requireQuorumWithout(run, cluster, leaving, peers.length, cure);
  }
  return lost;
}

async function undoApi(
  run: Run,
  component: Component,
  { purge, dryRun }: DestroyMode,
  goesToo: boolean,
  isPurged: (service: ComponentName | undefined) => boolean,
): Promise<Change[]> {
  const resources = component.phases(run.stack).flatMap((phase) => (isHostPhase(phase) ? [] : phase.resources));
  const changes: Change[] = [];
  for (const resource of resources.toReversed()) {
    try {
      const pending = await resource.undo?.(run, purge);
      // What its service's purge takes along is not kept.
      if (!pending || (pending.action === 'keep' && isPurged(resource.livesIn ?? component.livesIn))) continue;
      if (!dryRun) await pending.perform();
      changes.push(...(await describePending(component.name, resource, pending)));
    } catch (error) {
      // After an interrupted run, the state's token may not be the service's.
      const isClosed = error instanceof Unavailable || (error instanceof Refused && error.status === 403);
      if (!isClosed || !goesToo) throw error;
      run.progress.debug(`${resource.kind} ${resource.name} is left to its service: ${error.message}`);
    }
  }
  return changes;
}

/** Undoes components, the last applied first. */
async function destroyComponents(run: Run, components: Component[], mode: DestroyMode): Promise<Change[]> {
  const { hosts, members } = run.stack;
  // What is kept in a service concerns the whole cluster, and stays when only some hosts are named.
  const isWholeCluster = hosts.length === members.length;
  const changes: Change[] = [];
  const goes = (service: ComponentName | undefined): boolean =>
    components.some(({ name }) => name === service && manages(run.config, name));
  for (const component of components.toReversed()) {
    if (isWholeCluster) {
      // A service that is being removed may well be down or sealed already. That must not stand in the way of what lives in it.
      const removesServices = components
        .slice(0, components.indexOf(component) + 1)
        .some(({ holdsKeys, name }) => holdsKeys && manages(run.config, name));
      const undo = (): Promise<Change[]> => undoApi(run, component, mode, removesServices, goes);
      changes.push(...(await during(run.progress, component.name, mode.dryRun ? 'reading' : 'removing', undo)));
    }
    changes.push(...(await undoHosts(run, hosts, component, mode)));
  }
  return changes;
}

/** Notes that components no longer run, and lets what was purged come back with other settings and versions. */
async function forgetDestroyed(run: Run, components: Component[], purge: boolean): Promise<void> {
  const isPurged = (name: ComponentName | undefined): boolean => purge && components.some((each) => each.name === name);
  for (const { name } of components) {
    run.state.delete(sectionKey(name));
    const [identity, freed = []] = [recordedIdentity(run.state, name), REMOVALS[name]?.freedByStop];
    const kept = Object.entries(identity ?? {}).filter(([key]) => !freed.includes(key));
    if (identity) run.state.set(identityKey(name), JSON.stringify(Object.fromEntries(kept)));
  }
  for (const { name, livesIn, members } of run.components) {
    if (!isPurged(name) && !isPurged(livesIn)) continue;
    run.state.delete(sectionKey(name));
    run.state.delete(identityKey(name));
    if (members && run.state.exists) recordMembers(run.state, name, {});
    for (const key of REMOVALS[name]?.dataKeys ?? []) run.state.delete(key);
  }
  await run.state.save();
}

/** The file may already name the namespace that the brokers are to move to. They are stopped where they are. */
function asInstalled(config: Config, state: State): Config {
  const namespace = recordedIdentity(state, 'rabbitmq')?.['nomad.namespace'];
  return config.nomad && namespace ? { ...config, nomad: { ...config.nomad, namespace } } : config;
}

/** Puts back what was there before warrenctl. */
export function destroy(project: Project, options: DestroyOptions = {}): Promise<Change[]> {
  const { purge = false } = options;
  const command = ['destroy', ...scopeWords(options), purge && '--purge'];
  return withRun(
    project,
    options,
    { command, removing: true, locks: true, adjust: asInstalled },
    async (run, components) => {
      const lost = await guardDestroy(run, components, options);
      await confirmed(
        run,
        [...lost, ...(await destroyComponents(run, components, { purge, dryRun: true }))],
        options.confirm,
      );
      const changes = await destroyComponents(run, components, { purge, dryRun: false });
      if (run.stack.hosts.length === run.stack.members.length) await forgetDestroyed(run, components, purge);
      if (purge && !options.components?.length && !options.hosts?.length) await endRestore(run.state);
      return [...lost, ...changes];
    },
  );
}
