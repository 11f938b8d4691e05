import { refuseHalfRestored } from '../backup/marks.ts';
import { COMPONENTS, selectComponents } from '../components/index.ts';
import type { ComponentName } from '../components/names.ts';
import type { Config } from '../config/schema.ts';
import type { Component } from '../engine/component.ts';
import { CLUSTER_ID, guardHosts, lockHosts } from '../engine/guards.ts';
import { guardIdentity } from '../engine/identity.ts';
import { withWayOut } from '../engine/membership/loss.ts';
import { type Progress, silence } from '../engine/progress.ts';
import { redact } from '../engine/redact.ts';
import { Run } from '../engine/run.ts';
import { Failure } from '../errors.ts';
import { recalling } from '../net/recall.ts';
import { isEncrypting, prepareEncryption } from '../state/encryption.ts';
import { openState, type State } from '../state/state.ts';
import type { Project } from './project.ts';

/** What to work on, for every operation that connects. */
export interface Scope {
  /** By default, every component that the configuration has a section for. */
  components?: ComponentName[];
  /** By default, every host. */
  hosts?: string[];
  /** The one host to work on is this machine. */
  local?: boolean;
  progress?: Progress;
}

export interface PlanSettings {
  /** Goes on with a downgrade, or with a step between releases that the publisher forbids. */
  forceVersion?: boolean;
}

interface Manner {
  /** It acts on the configuration, which must therefore still describe this cluster. */
  changes?: PlanSettings;
  /** Go on without hosts that cannot be reached. */
  lenient?: boolean;
  /** It reports what it finds, so a wrong clock is a finding and no reason to stop. */
  onlyLooks?: boolean;
  /** Needs neither a section for each component nor the hosts' keys. */
  removing?: boolean;
  /** It holds each selected host's lock from before its work until it ends. */
  locks?: boolean;
  /** It may write the state, so a new passphrase is asked for before anything else is on the screen. */
  saves?: boolean;
  /** It begins by reading the services, so their first questions are asked while the hosts are still being logged in to. */
  readsAhead?: boolean;
  /** Brings its own keys, and so does its own guarding. */
  restoring?: boolean;
  /** Adds to the configuration what only the state knows. */
  adjust?(config: Config, state: State): Config;
}

/** The answers are not waited for here, but by whatever asks the same again. */
async function readAhead(run: Run, components: Component[]): Promise<void> {
  await run.untilServersAreDialable();
  if (run.unreachable.size > 0) return;
  for (const asked of components.flatMap((component) => component.readAhead?.(run) ?? [])) asked.catch(() => {});
}

/** Connects, does the work and hangs up. No secret of the state leaves in an error. */
export async function withRun<T>(
  project: Project,
  scope: Scope,
  manner: Manner,
  work: (run: Run, components: Component[]) => Promise<T>,
): Promise<T> {
  const { config } = project;
  const components = selectComponents(config, scope.components, { mayBeAbsent: manner.removing });
  const state = await openState(project.stateFolder, config.state, { keepsProtection: true });
  if (manner.saves && isEncrypting(config.state)) await prepareEncryption(config.state);
  const run = new Run({
    config: manner.adjust?.(config, state) ?? config,
    components: COMPONENTS,
    state,
    progress: scope.progress ?? silence,
    hosts: scope.hosts,
    local: scope.local,
    lenient: manner.lenient,
    locks: manner.locks,
    forcesVersion: manner.changes?.forceVersion,
  });
  async function openAndWork(): Promise<T> {
    const opening = run.open(components).catch((error: unknown) => Promise.reject(withWayOut(run, error)));
    const mayReadAhead = manner.readsAhead && !scope.hosts && state.get(CLUSTER_ID);
    await Promise.all([opening, mayReadAhead && readAhead(run, components)]);
    const usesKeys = !manner.removing && !manner.restoring && components.some(({ isStateless }) => !isStateless);
    if (usesKeys) refuseHalfRestored(state);
    await guardHosts(run, usesKeys, manner.onlyLooks);
    if (manner.changes) await guardIdentity(run);
    if (manner.locks) await lockHosts(run);
    return work(run, components);
  }
  try {
    return await (manner.readsAhead ? recalling(openAndWork) : openAndWork());
  } catch (error) {
    if (error instanceof Failure) error.message = redact(state, error.message);
    throw error;
  } finally {
    await run.close();
  }
}
