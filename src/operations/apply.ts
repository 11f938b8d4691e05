import { applySteps } from '../engine/apply.ts';
import type { KnownListeners } from '../engine/listeners.ts';
import { planSteps } from '../engine/plan.ts';
import { protectionChanges } from './session/protection.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents, type VerifyOptions } from '../engine/verify.ts';
import type { Project } from '../project/project.ts';
import { type Confirm, confirmed, type Outcome, type PlanSettings, type Scope, withRun } from './session/index.ts';

export interface ApplyOptions extends Scope, PlanSettings {
  confirm?: Confirm;
  /** False leaves out the checks that follow the changes. */
  verify?: boolean;
}

export interface ApplyResult extends Outcome {
  /** For people: the addresses to open and what to do next, by component. */
  summary: { component: string; lines: string[] }[];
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
    const listeners: KnownListeners | undefined = options.verify === false ? undefined : new Map();
    const steps = await planSteps(run, components, listeners);
    const ofState = [...adoption, ...protectionChanges(run.state)];
    await confirmed([...ofState, ...steps.flatMap(({ changes }) => changes)], options.confirm);
    run.state.reprotect();
    const made = await applySteps(run, steps);
    const changes = [...ofState, ...made];
    // After a change, services register and caches expire. Without one, a fault may only just have ended.
    const settings: VerifyOptions = run.hasChanged ? { patience: 'usual' } : { patience: 'brief', listeners };
    const checks = options.verify === false ? [] : await verifyComponents(run, components, settings);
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
