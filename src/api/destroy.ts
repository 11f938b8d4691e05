import { ifAvailable } from '../async.ts';
import { endRestore } from '../backup/marks.ts';
import type { ComponentName } from '../components/names.ts';
import type { Component } from '../engine/component.ts';
import { identityKey } from '../engine/identity.ts';
import { sectionKey } from '../engine/left-out.ts';
import { recordMembers } from '../engine/membership/record.ts';
import { openPortsOf } from '../engine/open-ports.ts';
import { ownClusters } from '../engine/quorum.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { Unreachable } from '../errors.ts';
import { REMOVALS } from '../removal/parts.ts';
import { guardPurge } from '../removal/purge.ts';
import { requireQuorumWithout } from '../removal/steps.ts';
import { destroyComponents } from '../removal/undo.ts';
import type { Project } from './project.ts';
import { type Confirm, confirmed, type Scope, withRun } from './session.ts';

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
  const going = components.map(({ name }) => name);
  const leaving = run.stack.hosts.map(({ name }) => name);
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

/** Notes that components no longer run, and lets what was purged come back with other settings and versions. */
async function forgetDestroyed(run: Run, components: Component[], purge: boolean): Promise<void> {
  const isPurged = (name: ComponentName | undefined): boolean => purge && components.some((each) => each.name === name);
  for (const { name } of components) run.state.delete(sectionKey(name));
  for (const { name, livesIn, members } of run.components) {
    if (!isPurged(name) && !isPurged(livesIn)) continue;
    run.state.delete(sectionKey(name));
    run.state.delete(identityKey(name));
    if (members && run.state.exists) recordMembers(run.state, name, {});
    for (const key of REMOVALS[name]?.dataKeys ?? []) run.state.delete(key);
  }
  await run.state.save();
}

/** Puts back what was there before warrenctl. */
export function destroy(project: Project, options: DestroyOptions = {}): Promise<Change[]> {
  const { purge = false } = options;
  return withRun(project, options, { removing: true, locks: true }, async (run, components) => {
    const lost = await guardDestroy(run, components, options);
    await confirmed([...lost, ...(await destroyComponents(run, components, { purge, dryRun: true }))], options.confirm);
    const changes = await destroyComponents(run, components, { purge, dryRun: false });
    if (run.stack.hosts.length === run.stack.members.length) await forgetDestroyed(run, components, purge);
    if (purge && !options.components?.length && !options.hosts?.length) await endRestore(run.state);
    return [...lost, ...changes];
  });
}
