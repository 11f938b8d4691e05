import { basename, dirname } from 'node:path';
import { SNAPSHOTS } from './backup.ts';
import { heldChanges, releaseHeld } from './held.ts';
import type { Project } from '../project/project.ts';
import { forgetHost } from './remove.ts';
import { type ClusterScope, type Confirm, confirmed, type Outcome, withCluster } from './session/index.ts';
import { guardHosts, recordedServers } from './session/guards.ts';
import { COMPONENT_NAMES } from '../config/components.ts';
import { dropRestoredJob } from '../components/rabbitmq/backup.ts';
import { keepNewerShares } from '../components/vault/backup.ts';
import { manages } from '../config/rule.ts';
import type { Config } from '../project/schema.ts';
import type { Component } from '../engine/component.ts';
import { sectionKey } from '../engine/left-out.ts';
import { forgetMembers } from '../engine/membership/record.ts';
import { openPortsOf } from '../engine/preflight/reachability.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import { rememberedHosts, type Run } from '../engine/run.ts';
import { namesOf } from '../engine/stack.ts';
import { verifyComponents } from '../engine/verify.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { isRotationMark, keepIncoming } from '../engine/lifecycle/rotation-marks.ts';
import { CLUSTER_ID, GENERATION } from '../state/generation.ts';
import { forgetHistorySince, history, replaceValue, valuesAt } from '../state/history.ts';
import { listed } from '../text/words.ts';
import { atLeast } from '../version.ts';
import { type Archive, type Manifest, readArchive } from '../archive/backup.ts';
import { withSpool } from '../archive/content.ts';
import { endRestore, HOLDING, isHoldKey, RESTORING } from '../engine/lifecycle/restore-marks.ts';
import { applyPhases } from '../engine/lifecycle/restore-steps.ts';

export interface RestoreOptions extends ClusterScope {
  confirm?: Confirm;
  /** Holds nothing back: shovels, federation links, jobs and the backups' command start at once. */
  resume?: boolean;
  /** Only gives the changes. */
  dryRun?: boolean;
}

export interface RestoreResult extends Outcome {
  /** What waits for `resume`, because it reaches outside the cluster. */
  held: Change[];
}

/** Where the file names no version, a restore installs the one that made the backup. */
export function withSavedVersions(config: Config, { parts }: Manifest): Config {
  const sections = COMPONENT_NAMES.flatMap((component) => {
    const [section, version] = [config[component], parts[component]?.version];
    const isDefault = section && 'defaultVersion' in section && section.version === section.defaultVersion;
    return isDefault && version ? [[component, { ...section, version }]] : [];
  });
  return { ...config, ...Object.fromEntries(sections) };
}

/** Refuses a configuration that the backup's data would not work under. */
export function requireFit(config: Config, manifest: Manifest): void {
  const faults = config.datacenter === manifest.datacenter ? [] : [`datacenter should be ${manifest.datacenter}`];
  for (const [component, part] of SNAPSHOTS) {
    const saved = manifest.parts[component];
    if (!saved) continue;
    if (!manages(config, component)) {
      faults.push(`there should be a ${component} section, and not an external one`);
      continue;
    }
    const { version, settings } = part.describe(config);
    if (version && saved.version && !atLeast(version, saved.version))
      faults.push(`${component}.version should be ${saved.version} or later`);
    for (const [key, value] of Object.entries(saved.settings)) {
      if (settings[key] !== value) faults.push(`${component}.${key} should be ${value}`);
    }
  }
  if (faults.length > 0)
    throw new UsageFailure(`The configuration does not fit the backup: ${faults.join('; ')}.`, 'Nothing was changed.');
}

/** A server's own archive holds no state. The state folder has what it was when the archive was made. */
export function withState({ state }: Run, archive: Archive): Archive {
  const { cluster, created } = archive.manifest;
  if (!cluster) return archive;
  if (!state.get(CLUSTER_ID)) {
    throw new Failure(
      `A server made this archive, so it holds no keys, and there are none in ${state.folder}.`,
      "Nothing was changed. Put the cluster's state folder there.",
    );
  }
  const values = Object.entries(valuesAt(state, created)).filter(([key]) => !isUnderWay(key));
  return { ...archive, state: { ...Object.fromEntries(values), [CLUSTER_ID]: cluster } };
}

const isUnderWay = (key: string): boolean => key.startsWith(RESTORING) || isRotationMark(key);

/** For an archive that brings its own keys, and so needs none of this folder's. */
async function requireClusterGone(run: Run): Promise<void> {
  const running = await run.onEach(Object.keys(recordedServers(run)), async (name) =>
    (await openPortsOf(run, name)).length > 0 ? [name] : [],
  );
  if (running.flat().length === 0) return;
  throw new Failure(
    `${run.state.folder} holds the keys of a cluster that still runs on ${listed(running.flat())}, and a restore would replace them.`,
    'Nothing was changed. Give the restored cluster a state of its own, with state.folder.',
  );
}

/** Puts the backup's keys into the state, in memory. Refuses unless the hosts are bare, or were left by this very restore. */
async function adoptKeys(run: Run, { manifest, state: saved }: Archive): Promise<void> {
  const { state } = run;
  const id = state.get(CLUSTER_ID);
  if (id && id !== saved[CLUSTER_ID]) {
    throw new Failure(
      `${state.folder} holds the keys of another cluster than the backup's.`,
      'Nothing was changed. Restore from a folder of its own, or move that state folder away and keep it.',
    );
  }
  const taken = namesOf(run.stack.hosts).filter((name) => run.live(name).clusters.length > 0);
  const isOlder = history(state).some(({ key, until }) => until > manifest.created && state.get(key) !== saved[key]);
  if (taken.length > 0) {
    if (state.get(RESTORING) === manifest.created) return;
    throw new Failure(
      `A cluster or its data is on ${listed(taken)}, and a restore would replace it.`,
      'Nothing was changed. Name new hosts in the configuration, and keep these as they are until the restore has worked.',
    );
  }
  if (!manifest.cluster) await requireClusterGone(run);
  if (isOlder)
    run.progress.note(
      'The backup brings back keys that have since been replaced. If they had leaked, rotate them again',
    );
  keepIncoming(state);
  for (const [key] of state.entries()) if (isUnderWay(key) || (isHoldKey(key) && !manifest.cluster)) state.delete(key);
  // Archives that are newer than this one need the present values.
  const replaced = new Set(history(state).map(({ key }) => key));
  for (const key of replaced) replaceValue(state, key, saved[key], { orNone: true });
  keepNewerShares(state, saved);
  for (const [key, value] of Object.entries(saved)) state.set(key, value);
  forgetMembers(run);
  for (const { name } of run.components) state.delete(sectionKey(name));
  // The old cluster's state must never pass for the new one's, though both have one id.
  state.delete(GENERATION);
  state.set(RESTORING, manifest.created);
}

/** An apply, in which each service is given its data as soon as it can take it. */
async function restoreComponents(run: Run, components: Component[], archive: Archive): Promise<void> {
  const { state, progress } = run;
  await state.save();
  const cleanUp = (): Promise<void> => dropRestoredJob(run);
  const began = state.ensure(`${RESTORING}/began`, () => new Date().toISOString());
  for (const component of components) {
    const { name } = component;
    const part = archive.manifest.parts[name] && SNAPSHOTS.get(name);
    const done = `${RESTORING}/${name}`;
    if (part && !state.get(done)) {
      await during(progress, name, 'restoring', () => part.restore(run, component, archive, cleanUp));
      state.set(done, 'done');
      await state.save();
      progress.note(`${name}: restored`);
    }
    await applyPhases(run, component);
  }
  // The snapshot brought back the tokens of hosts that are no more.
  for (const name of rememberedHosts(run)) {
    if (!Object.hasOwn(run.config.hosts, name)) await forgetHost(run, name);
  }
  // Those are the keys of the empty services that took the snapshots.
  forgetHistorySince(state, began, archive.state);
  await endRestore(state);
}

/** Brings a backup up on the configuration's hosts, which must be bare, and verifies it. Run again, it takes up where it stopped. */
export function restore(project: Project, file: string, options: RestoreOptions = {}): Promise<RestoreResult> {
  const { confirm, resume = false, dryRun = false } = options;
  return withSpool(dirname(project.stateFolder), async (spool) => {
    const read = await readArchive(file, spool);
    const { manifest } = read;
    const config = withSavedVersions(project.config, manifest);
    requireFit(config, manifest);
    const command = ['restore', basename(file), resume && '--resume'];
    const manner = { command, restoring: true, resuming: resume, saves: !dryRun, locks: !dryRun };
    return withCluster({ ...project, config }, options, manner, async (run, all) => {
      const archive = withState(run, read);
      const takesOver = !run.state.get(RESTORING) && Object.keys(recordedServers(run)).length > 0;
      await adoptKeys(run, archive);
      await guardHosts(run, true);
      const note = `of ${manifest.name}, as of ${manifest.created}`;
      const parts = [...(manifest.cluster ? [] : ['state']), ...Object.keys(manifest.parts)];
      const changes: Change[] = parts.map((name) => ({
        target: 'backup',
        action: 'restore',
        kind: 'part',
        name,
        note,
      }));
      for (const { name: target } of run.stack.hosts)
        changes.push(...all.map(({ name }) => ({ target, action: 'apply', kind: 'component', name })));
      if (dryRun) return { changes, held: [], checks: [] };
      await confirmed(run, changes, confirm);
      if (takesOver) run.progress.note(`The earlier state is kept in ${await run.state.keepCopy()}`);
      if (resume) run.state.delete(HOLDING);
      else run.state.set(HOLDING, 'yes');
      await restoreComponents(run, all, archive);
      const held = resume ? [] : heldChanges(run, 'hold');
      if (held.length === 0) await releaseHeld(run);
      return { changes, held, checks: await verifyComponents(run, all, { patience: 'usual' }) };
    });
  });
}
