import { ifAvailable } from '../../async.ts';
import { isHolding, refuseHalfRestored } from '../../engine/lifecycle/restore-marks.ts';
import { COMPONENTS, isStateless, selectComponents } from '../../components/index.ts';
import type { ComponentName } from '../../config/components.ts';
import { sparingBrokers } from '../../components/rabbitmq/cluster/spare-broker.ts';
import { brokerHosts } from '../../components/rabbitmq/requirements.ts';
import type { Config } from '../../project/schema.ts';
import type { Component } from '../../engine/component.ts';
import { withWayOut } from '../../engine/membership/loss.ts';
import { type Progress, silence } from '../../engine/progress.ts';
import { redact } from '../../engine/redact.ts';
import type { Change } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import type { CheckResult } from '../../engine/verify.ts';
import { Failure } from '../../errors.ts';
import { lock } from '../../host/lock.ts';
import { loadUndici } from '../../net/http.ts';
import { loadNodeVault } from '../../programs/vault/node-vault.ts';
import { recalling } from '../../net/recall.ts';
import { isEncrypting, prepareEncryption } from '../../state/encryption.ts';
import { CLUSTER_ID } from '../../state/generation.ts';
import { openState, type State } from '../../state/state.ts';
import { requireUnusedFolder } from '../../state/store.ts';
import { holdNotes } from '../held.ts';
import type { Project } from '../../project/project.ts';
import { adoptState, announceSaves, guardFreshness } from './freshness.ts';
import { guardHosts, guardIdentity, guardOwnership, requireOwnHosts } from './guards.ts';
import { Journal } from './journal.ts';
import { keepLeftOut, leftOutNotes, withEmptied } from './left-out.ts';
import { timeoutSeconds } from './timeout.ts';

/** What to work on, for every operation that connects. */
export interface Scope {
  /** By default, every component that the configuration has a section for. */
  components?: ComponentName[];
  /** By default, every host. */
  hosts?: string[];
  /** The one host to work on is this machine. */
  local?: boolean;
  progress?: Progress;
  /** How long any one wait may take: a duration such as `10m`, or a number of seconds. By default each has its own limit. */
  timeout?: string | number;
}

/** The scope of an operation that works on every host. */
export type ClusterScope = Pick<Scope, 'progress' | 'timeout'>;

/** Sees the plan before anything is changed, and says whether to go on. It is not asked when there is nothing to do. */
export type Confirm = (changes: Change[]) => Promise<boolean> | boolean;

/** Comes before the first change of every operation. With it, the run enters the history. */
export async function confirmed(run: Run, changes: Change[], confirm?: Confirm): Promise<void> {
  if (changes.length > 0 && confirm && !(await confirm(changes))) throw new Failure('Stopped. Nothing was changed.');
  await run.options.onChanges?.(changes);
}

/** A scope as it is typed. */
export function scopeWords({ components = [], hosts = [] }: Pick<Scope, 'components' | 'hosts'>): string[] {
  return [...components, ...hosts.map((name) => `--host ${name}`)];
}

/** What an operation has changed, and the checks that followed. */
export interface Outcome {
  changes: Change[];
  checks: CheckResult[];
}

export interface PlanSettings {
  /** Goes on with a downgrade, or with a step between releases that the publisher forbids. */
  forceVersion?: boolean;
  /** Goes on with a state that is older than the cluster's, which is lost, if every service takes its keys. */
  adoptState?: boolean;
}

interface Manner {
  /** The words of the command, under which the history lists a run that changes something. */
  command?: (string | false | undefined)[];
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
  /** Any state will do, since it uses no key, or one that cannot do harm. */
  takesAnyState?: boolean;
  /** Brings its own keys, and so does its own guarding. */
  restoring?: boolean;
  /** It works as if a restore held nothing back. */
  resuming?: boolean;
  /** Adds to the configuration what only the state knows. */
  adjust?(config: Config, state: State): Config;
}

/** The answers are not waited for here, but by whatever asks the same again. */
async function readAhead(run: Run, components: Component[]): Promise<void> {
  // The libraries load while SSH logs in.
  await Promise.all([
    run.untilServersAreDialable(),
    components.some(({ holdsKeys }) => holdsKeys) && loadUndici(),
    run.worksOn('vault') && loadNodeVault(),
    run.worksOn('pki') && import('../../crypto/x509.ts'),
  ]);
  if (run.unreachable.size > 0) return;
  for (const asked of components.flatMap((component) => component.readAhead?.(run) ?? [])) asked.catch(() => {});
}

/** Connects, and completes the configuration with what the state and the running services can tell. */
async function open(run: Run, { restoring }: Manner): Promise<void> {
  await run.open().catch((error: unknown) => Promise.reject(withWayOut(run, error)));
  if (!restoring) keepLeftOut(run);
  const found = await Promise.all(run.options.chosen.map(({ discover }) => discover && ifAvailable(discover(run))));
  run.stack = { ...run.stack, config: Object.assign({}, run.config, ...found) };
}

/** Refuses hosts, a state and a configuration that do not belong together, and takes the locks. Gives the state's changes. */
async function guard(run: Run, components: Component[], manner: Manner): Promise<Change[]> {
  const isOfCluster = !manner.restoring && components.some(({ name }) => !isStateless(name));
  const usesKeys = isOfCluster && !manner.removing;
  const needsOwnState = isOfCluster && !manner.takesAnyState;
  if (usesKeys) refuseHalfRestored(run.state);
  await guardHosts(run, usesKeys, manner.onlyLooks);
  if (manner.removing && needsOwnState) requireOwnHosts(run);
  if (needsOwnState) await guardOwnership(run);
  if (manner.locks) await run.onEach(run.stack.hosts, async ({ name }) => lock(await run.connection(name)));
  const adopts = needsOwnState && manner.changes?.adoptState;
  if (!manner.restoring && !manner.takesAnyState && !adopts)
    await guardFreshness(run, { isLocked: manner.locks, asksServices: usesKeys });
  if (manner.changes) guardIdentity(run);
  return adopts ? adoptState(run) : [];
}

/** Connects, does the work and hangs up. No secret of the state leaves in an error. */
export async function withRun<T>(
  project: Project,
  scope: Scope,
  manner: Manner,
  work: (run: Run, components: Component[], ofState: Change[]) => Promise<T>,
): Promise<T> {
  const timeout = timeoutSeconds(scope.timeout);
  const state = await openState(project.stateFolder, project.config.state, { keepsProtection: true });
  const config = withEmptied(project.config, state);
  const components = selectComponents(config, scope.components, { mayBeAbsent: manner.removing });
  if (config.state.folder && !state.exists) await requireUnusedFolder(state.folder);
  if (manner.saves && isEncrypting(config.state)) await prepareEncryption(config.state);
  const run = new Run({
    config: manner.adjust?.(config, state) ?? config,
    components: COMPONENTS,
    chosen: components,
    brokers: { hosts: brokerHosts, spare: sparingBrokers },
    timeout,
    isHeld: !manner.resuming && (manner.restoring || isHolding(state)),
    state,
    progress: scope.progress ?? silence,
    hosts: scope.hosts,
    local: scope.local,
    lenient: manner.lenient,
    locks: manner.locks,
    forcesVersion: manner.changes?.forceVersion,
    onChanges: (changes) => journal.begin(changes),
  });
  const journal: Journal = new Journal(run, project, (manner.command ?? []).filter(Boolean).join(' '));
  const tellHosts = announceSaves(run);
  async function openAndWork(): Promise<T> {
    const opening = open(run, manner);
    const mayReadAhead = manner.readsAhead && !scope.hosts && state.get(CLUSTER_ID);
    await Promise.all([opening, mayReadAhead && readAhead(run, components)]);
    const ofState = await guard(run, components, manner);
    if (manner.changes && !manner.resuming)
      for (const note of [...leftOutNotes(run), ...holdNotes(run)]) run.progress.note(note);
    return work(run, components, ofState);
  }
  try {
    const result = await (manner.readsAhead ? recalling(openAndWork) : openAndWork());
    await journal.succeed(result);
    return result;
  } catch (error) {
    await journal.fail(error);
    if (error instanceof Failure) error.message = redact(state, error.message);
    throw error;
  } finally {
    await Promise.all([tellHosts(), run.forget()]);
    await run.close();
  }
}

/** The same for an operation that changes the whole cluster: it locks every host, and may write the state. */
export function withCluster<T>(
  project: Project,
  { progress, timeout }: ClusterScope,
  manner: Manner,
  work: (run: Run, components: Component[]) => Promise<T>,
): Promise<T> {
  return withRun(project, { progress, timeout }, { saves: true, locks: true, ...manner }, work);
}
