// Which steps wait for which.
import { NEEDS } from '../config/needs.ts';
import type { Component, Phase } from './component.ts';

interface Node {
  component: Pick<Component, 'name'>;
  phase: Pick<Phase, 'title' | 'after' | 'isFirst'>;
}

/** The steps that one declares that it waits for. They are always among those before it, so the list is one valid order. */
export function waitsFor<T extends Node>(steps: T[], step: T): T[] {
  const { name } = step.component;
  const needed = NEEDS.filter(({ component }) => component === name).map(({ on }) => on);
  const milestones: string[] = step.phase.isFirst ? [] : (step.phase.after ?? [name, ...needed]);
  return steps
    .slice(0, steps.indexOf(step))
    .filter(
      ({ component, phase }) =>
        (component.name === name && phase.isFirst) ||
        milestones.includes(component.name) ||
        milestones.includes(`${component.name}: ${phase.title}`),
    );
}

/** Starts each piece of work once what it waits for is done. After a failure none starts, and those under way finish. */
export class Schedule {
  private readonly all: Promise<unknown>[] = [];
  private failure: { error: unknown } | undefined;

  add(after: Promise<unknown>[], work: () => Promise<unknown>): Promise<unknown> {
    const done = Promise.all(after)
      .then(() => this.failure ?? work())
      .catch((error: unknown) => (this.failure ??= { error }));
    this.all.push(done);
    return done;
  }

  async finish(): Promise<void> {
    await Promise.all(this.all);
    if (this.failure) throw this.failure.error;
  }
}
