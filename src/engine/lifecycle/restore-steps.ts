import { applySteps } from '../apply.ts';
import { type Component, isHostPhase, type Phase } from '../component.ts';
import { planSteps } from '../plan.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';

/** Plans and applies a component, or only some phases of it. */
export async function applyPhases(run: Run, component: Component, phases?: Phase[]): Promise<Change[]> {
  const narrowed = phases ? { ...component, phases: () => phases } : component;
  return applySteps(run, await run.waitFor(component.name, () => planSteps(run, [narrowed])));
}

/** A component's phases up to one of its API resources: those before its phase, and that phase as far as the resource. */
export function phasesUpTo(run: Run, component: Component, id: string): [Phase[], Phase] {
  const phases = component.phases(run.stack);
  for (const [index, phase] of phases.entries()) {
    if (isHostPhase(phase)) continue;
    const count = phase.resources.findIndex((resource) => resource.id === id) + 1;
    if (count > 0) return [phases.slice(0, index), { ...phase, resources: phase.resources.slice(0, count) }];
  }
  throw new Error(`${component.name} has no resource ${id}`);
}
