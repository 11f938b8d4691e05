// The order of a rotation. All kinds go through each stage together, so that the agents restart twice at most.
import { waitFor } from '../async.ts';
import { applySteps, READY_SECONDS } from '../engine/apply.ts';
import type { Component } from '../engine/component.ts';
import type { Rotation } from '../engine/life.ts';
import { planSteps } from '../engine/plan.ts';
import { during } from '../engine/progress.ts';
import type { Run } from '../engine/run.ts';
import { ROTATION_KINDS, type RotationKind } from './kinds.ts';
import { KINDS, ROTATION } from './marks.ts';

const STAGES = { introduce: 'introducing', switchOver: 'switching', withdraw: 'withdrawing' } as const;

export interface Task extends Rotation {
  component: string;
  kind: RotationKind;
}

export function tasksFor({ config }: Run, components: Component[], kinds: RotationKind[]): Task[] {
  return ROTATION_KINDS.filter((kind) => kinds.includes(kind)).flatMap((kind) =>
    components.flatMap(({ name, rotations }) => {
      const rotation = rotations?.(config)[kind];
      return rotation ? [{ ...rotation, component: name, kind }] : [];
    }),
  );
}

/** Does a step unless an earlier run has. What the run has learnt does not outlast it, since keys have changed. */
async function step(run: Run, title: string, work: () => Promise<unknown>): Promise<void> {
  const mark = `${ROTATION}done/${title}`;
  if (run.state.get(mark)) return;
  await during(run.progress, 'rotate', title, work);
  run.state.set(mark, 'done');
  await run.state.save();
  await run.forget();
}

/** With `pauses`, it ends while old and new secrets both work. */
export async function rotateAll(
  run: Run,
  components: Component[],
  kinds: RotationKind[],
  pauses: boolean,
): Promise<void> {
  run.hasChanged = true;
  run.state.set(KINDS, kinds.join(' '));
  await run.state.save();
  for (const [stage, verb] of Object.entries(STAGES) as [keyof typeof STAGES, string][]) {
    if (stage === 'withdraw' && pauses) return;
    const tasks = tasksFor(run, components, kinds).filter((task) => task[stage]);
    for (const task of tasks) {
      const attempt = async (): Promise<true> => {
        await task[stage]?.(run, kinds);
        return true;
      };
      await step(run, `${verb} ${task.kind} of ${task.component}`, () => waitFor(task.what, READY_SECONDS, attempt));
    }
    if (tasks.length === 0) continue;
    await step(run, `applying after ${verb}`, async () =>
      applySteps(run, await waitFor('the cluster', READY_SECONDS, () => planSteps(run, components))),
    );
  }
  for (const [key] of run.state.entries()) if (key.startsWith(ROTATION)) run.state.delete(key);
  await run.state.save();
}
