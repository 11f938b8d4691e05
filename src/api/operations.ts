import { endRestore } from '../backup/marks.ts';
import { applySteps } from '../engine/apply.ts';
import { destroyComponents } from '../engine/destroy.ts';
import { planSteps } from '../engine/plan.ts';
import { protectionChanges } from '../engine/protection.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure } from '../errors.ts';
import { guardDestroy } from '../removal/guards.ts';
import { forgetDestroyed } from '../removal/purge.ts';
import type { Project } from './project.ts';
import { type PlanSettings, type Scope, withRun } from './session.ts';

/** Sees the plan before anything is changed, and says whether to go on. It is not asked when there is nothing to do. */
export type Confirm = (changes: Change[]) => Promise<boolean> | boolean;

export interface ApplyOptions extends Scope, PlanSettings {
  confirm?: Confirm;
  /** False leaves out the checks that follow the changes. */
  verify?: boolean;
}

export interface ApplyResult {
  changes: Change[];
  checks: CheckResult[];
  /** For people: the addresses to open and what to do next, by component. */
  summary: { component: string; lines: string[] }[];
}

export interface DestroyOptions extends Scope {
  confirm?: Confirm;
  /** Removes data too. */
  purge?: boolean;
  /** Purges also a service that warrenctl cannot look into, with whatever others keep there. */
  unchecked?: boolean;
}

/** How long checks may take to pass after a change, while services register and caches expire. */
export const SETTLING_SECONDS = 90;
/** And with no change: a fault may only just have ended, and its election may still be under way. */
const ELECTION_SECONDS = 30;

export async function confirmed(changes: Change[], confirm?: Confirm): Promise<void> {
  if (changes.length > 0 && confirm && !(await confirm(changes))) throw new Failure('Stopped. Nothing was changed.');
}

/** What `apply` would change. Changes nothing, on the hosts or in the state folder. */
export function plan(project: Project, scope: Scope & PlanSettings = {}): Promise<Change[]> {
  return withRun(project, scope, { changes: scope, readsAhead: true }, async (run, components, adoption) => [
    ...adoption,
    ...protectionChanges(run.state),
    ...(await planSteps(run, components)).flatMap(({ changes }) => changes),
  ]);
}

/** Plans, confirms, changes and verifies. A check that fails is in the result, and is not thrown. */
export function apply(project: Project, options: ApplyOptions = {}): Promise<ApplyResult> {
  const manner = { saves: true, locks: true, changes: options, readsAhead: true };
  return withRun(project, options, manner, async (run, components, adoption) => {
    const steps = await planSteps(run, components, { verifies: options.verify !== false });
    const ofState = [...adoption, ...protectionChanges(run.state)];
    await confirmed([...ofState, ...steps.flatMap(({ changes }) => changes)], options.confirm);
    run.state.reprotect();
    const made = await applySteps(run, steps);
    const changes = [...ofState, ...made];
    const patience = run.hasChanged ? SETTLING_SECONDS : ELECTION_SECONDS;
    const checks = options.verify === false ? [] : await verifyComponents(run, components, { patience });
    const summary = components
      .map((component) => ({ component: component.name, lines: component.summary?.(run.stack) ?? [] }))
      .filter(({ lines }) => lines.length > 0);
    return { changes, checks, summary };
  });
}

/** Tests behaviour from the outside. A host that cannot be reached is a failed check, and the others still run. */
export function verify(project: Project, scope: Scope = {}): Promise<CheckResult[]> {
  return withRun(project, scope, { lenient: true, onlyLooks: true, readsAhead: true }, (run, components) =>
    verifyComponents(run, components),
  );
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
