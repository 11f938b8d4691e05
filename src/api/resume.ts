import { heldChanges, isHolding, releaseHeld } from '../backup/hold.ts';
import { applySteps } from '../engine/apply.ts';
import { requireNoneLeftOut } from '../engine/left-out.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { type Confirm, confirmed, SETTLING_SECONDS } from './operations.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

export interface ResumeOptions extends Pick<Scope, 'progress'> {
  confirm?: Confirm;
}

/** Starts what a restore has held back. With nothing held, it changes nothing. */
export function resume(
  project: Project,
  { progress, confirm }: ResumeOptions = {},
): Promise<{ changes: Change[]; checks: CheckResult[] }> {
  return withRun(project, { progress }, { saves: true, locks: true, changes: {}, resuming: true }, async (run, all) => {
    if (!isHolding(run.state)) return { changes: [], checks: [] };
    requireNoneLeftOut(run);
    const components = all.filter(({ holding }) => holding);
    const steps = await planSteps(run, components);
    const started = heldChanges(run, 'start');
    const isNew = ({ kind, name }: Change): boolean =>
      !started.some((each) => each.kind === kind && each.name === name);
    await confirmed([...started, ...steps.flatMap(({ changes }) => changes).filter(isNew)], confirm);
    const made = await applySteps(run, steps);
    await releaseHeld(run);
    const checks = await verifyComponents(run, components, { patience: SETTLING_SECONDS });
    return { changes: [...started, ...made.filter(isNew)], checks };
  });
}
