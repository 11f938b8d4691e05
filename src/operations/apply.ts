import { basename } from 'node:path';
import { applySteps } from '../engine/apply.ts';
import type { KnownListeners } from '../engine/listeners.ts';
import { planSteps } from '../engine/plan.ts';
import { UsageFailure } from '../errors.ts';
import { readPlan, requireSamePlan, savedPlan, writePlan } from './saved-plan.ts';
import { protectionChanges } from './session/protection.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents, type VerifyOptions } from '../engine/verify.ts';
import type { Project } from '../project/project.ts';
import {
  type Confirm,
  confirmed,
  type Outcome,
  type PlanSettings,
  type Scope,
  scopeWords,
  withRun,
} from './session/index.ts';

export interface ApplyOptions extends Scope, PlanSettings {
  confirm?: Confirm;
  /** False leaves out the checks that follow the changes. */
  verify?: boolean;
  /** A file from `plan`. Exactly its changes are made, or none. It brings its own components, hosts and settings. */
  plan?: string;
}

export interface ApplyResult extends Outcome {
  /** For people: the addresses to open and what to do next, by component. */
  summary: { component: string; lines: string[] }[];
}

export interface PlanOptions extends Scope, PlanSettings {
  /** Also saves the plan in this file, for `apply`. */
  out?: string;
}

/** What `apply` would change. Changes nothing, on the hosts or in the state folder. */
export function plan(project: Project, options: PlanOptions = {}): Promise<Change[]> {
  return withRun(project, options, { changes: options, readsAhead: true }, async (run, components, adoption) => {
    const steps = await planSteps(run, components);
    const changes = [...adoption, ...protectionChanges(run.state), ...steps.flatMap((step) => step.changes)];
    if (options.out !== undefined) await writePlan(options.out, await savedPlan(project, options, run.state, changes));
    return changes;
  });
}

/** Plans, confirms, changes and verifies. A check that fails is in the result, and is not thrown. */
export async function apply(project: Project, given: ApplyOptions = {}): Promise<ApplyResult> {
  const saved = given.plan === undefined ? undefined : await readPlan(given.plan);
  if (saved && (scopeWords(given).length > 0 || given.forceVersion || given.adoptState))
    throw new UsageFailure(
      'A saved plan brings its own components, hosts and settings.',
      'Give them to `plan`, and not to `apply`.',
    );
  const options = { ...given, ...saved?.scope };
  const command = ['apply', ...scopeWords(options), saved && `--plan ${basename(given.plan ?? '')}`];
  const manner = { command, saves: true, locks: true, changes: options, readsAhead: true };
  return withRun(project, options, manner, async (run, components, adoption) => {
    const listeners: KnownListeners | undefined = options.verify === false ? undefined : new Map();
    const steps = await planSteps(run, components, listeners);
    const ofState = [...adoption, ...protectionChanges(run.state)];
    const planned = [...ofState, ...steps.flatMap(({ changes }) => changes)];
    if (saved) requireSamePlan(saved, await savedPlan(project, options, run.state, planned));
    await confirmed(run, planned, options.confirm);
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
