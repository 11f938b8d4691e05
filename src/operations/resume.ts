import { isHolding } from '../engine/lifecycle/restore-marks.ts';
import { applySteps } from '../engine/apply.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change } from '../engine/resources.ts';
import { verifyComponents } from '../engine/verify.ts';
import { heldChanges, holdsBack, releaseHeld } from './held.ts';
import type { Project } from '../project/project.ts';
import { type ClusterScope, type Confirm, confirmed, type Outcome, withCluster } from './session/index.ts';
import { requireNoneLeftOut } from './session/left-out.ts';

export interface ResumeOptions extends ClusterScope {
  confirm?: Confirm;
}

/** Starts what a restore has held back. With nothing held, it changes nothing. */
export function resume(project: Project, options: ResumeOptions = {}): Promise<Outcome> {
  return withCluster(project, options, { command: ['resume'], changes: {}, resuming: true }, async (run, all) => {
    if (!isHolding(run.state)) return { changes: [], checks: [] };
    requireNoneLeftOut(run);
    const components = all.filter(holdsBack);
    const steps = await planSteps(run, components);
    const started = heldChanges(run, 'start');
    const isNew = ({ kind, name }: Change): boolean =>
      !started.some((each) => each.kind === kind && each.name === name);
    await confirmed(run, [...started, ...steps.flatMap(({ changes }) => changes).filter(isNew)], options.confirm);
    const made = await applySteps(run, steps);
    await releaseHeld(run);
    const checks = await verifyComponents(run, components, { patience: 'usual' });
    return { changes: [...started, ...made.filter(isNew)], checks };
  });
}
