// What a recovery consists of, component by component.
import { applyPhases } from '../backup/steps.ts';
import type { Component } from '../engine/component.ts';
import { QuorumLost, survivorsOf } from '../engine/membership/fates.ts';
import { lostQuorums } from '../engine/membership/loss.ts';
import type { RecoveryStep } from '../engine/membership/membership.ts';
import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { leaveOut } from '../removal/steps.ts';
import { listed } from '../text/words.ts';
import { forgetGone, goneChanges, requireGone } from './gone.ts';

/** In the state from the first change to the last, so that the run after an interrupted one finishes it. */
const RECOVERING = 'public/mending/recovery';

export interface RecoveryPlan {
  changes: Change[];
  perform(): Promise<Change[]>;
}

async function carryOut(run: Run, steps: Map<Component, RecoveryStep[]>, gone: string[]): Promise<Change[]> {
  run.state.set(RECOVERING, 'begun');
  await run.state.save();
  for (const name of gone) leaveOut(run, name);
  const made: Change[] = [];
  for (const [component, own] of steps) {
    for (const step of own) {
      run.hasChanged = true;
      await during(run.progress, component.name, 'recovering', step.perform);
      await run.state.save();
      made.push(...step.changes);
    }
    // Its apply would look for other hosts in place of those that are gone.
    if (gone.length === 0 || !component.members?.forget) made.push(...(await applyPhases(run, component)));
  }
  if (gone.length > 0) await forgetGone(run, gone);
  run.state.delete(RECOVERING);
  await run.state.save();
  return [...made, ...goneChanges(gone)];
}

/** Changes nothing, and throws if it must not be done. Undefined where there is nothing to recover. */
export async function planRecovery(
  run: Run,
  components: Component[],
  gone: string[],
): Promise<RecoveryPlan | undefined> {
  const names = components.map(({ name }) => name);
  const losses = await lostQuorums(run, names);
  const beyond = losses.filter(({ component, fates }) => !names.includes(component) || survivorsOf(fates).length === 0);
  if (beyond.length > 0) throw new QuorumLost(beyond);
  await requireGone(run, losses, gone);
  const steps = new Map<Component, RecoveryStep[]>();
  for (const component of components) {
    const loss = losses.find((each) => each.component === component.name);
    steps.set(component, (await component.members?.recover(run, loss)) ?? []);
  }
  const changes = [...steps.values()].flat().flatMap((step) => step.changes);
  if (changes.length === 0 && !run.state.get(RECOVERING)) return undefined;
  const note = 'as `warrenctl apply` does, which brings the other hosts back in';
  return {
    changes: [
      ...changes,
      ...goneChanges(gone),
      { target: 'cluster', action: 'apply', kind: 'configuration of', name: listed(names), note },
    ],
    perform: () => carryOut(run, steps, gone),
  };
}
