import { suggestion } from '../config/nearest.ts';
import type { Component } from '../engine/component.ts';
import { requireNoneLeftOut } from '../engine/left-out.ts';
import { planSteps } from '../engine/plan.ts';
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { ROTATION_KINDS, type RotationKind } from '../rotation/kinds.ts';
import { unfinishedKinds } from '../rotation/marks.ts';
import { rotateAll, tasksFor } from '../rotation/steps.ts';
import { listed, some } from '../text/words.ts';
import { type Confirm, confirmed, SETTLING_SECONDS } from './operations.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

export interface RotateOptions extends Pick<Scope, 'progress'> {
  what: (RotationKind | 'all')[];
  /** Stops while old and new secrets both work. The same call without it then finishes. */
  pause?: boolean;
  confirm?: Confirm;
}

export interface RotateResult {
  rotated: RotationKind[];
  /** It went on with an earlier run. */
  resumed: boolean;
  paused: boolean;
  /** For people: what needs new credentials now. */
  warnings: string[];
  /** For people, after `all`: the secrets that it could not replace. */
  notReplaced: string[];
  checks: CheckResult[];
}

function kindsIn(what: readonly string[]): RotationKind[] {
  const known = [...ROTATION_KINDS, 'all'];
  const unknown = what.find((word) => !known.includes(word));
  if (unknown !== undefined || what.length === 0)
    throw new UsageFailure(`There is nothing named ${unknown ?? '""'} to rotate.`, suggestion(unknown ?? '', known));
  // The administrator's is one of the logins.
  const words = what.includes('tokens') ? [...what, 'admin'] : what;
  return ROTATION_KINDS.filter((kind) => words.includes(kind) || words.includes('all'));
}

/** A rotation applies the configuration, which must not bring changes along that nobody has planned. */
async function otherChanges(run: Run, components: Component[], isResumed: boolean): Promise<Change[]> {
  const changes = (await planSteps(run, components))
    .flatMap((step) => step.changes)
    .filter(({ action }) => action !== 'keep');
  if (isResumed || changes.length === 0) return changes;
  throw new Failure(
    `The cluster differs from the configuration: ${some([...new Set(changes.map(({ kind, name }) => `${kind} ${name}`))], 4)}.`,
    'Nothing was changed. Run `warrenctl apply` first.',
  );
}

/** Replaces keys, tokens and CAs while the cluster serves. A rotation that was stopped is finished first. */
export function rotateKeys(
  project: Project,
  { what, pause = false, progress, confirm }: RotateOptions,
): Promise<RotateResult> {
  const asked = kindsIn(what);
  return withRun(project, { progress }, { saves: true, locks: true, changes: {} }, async (run, components) => {
    requireNoneLeftOut(run);
    const has = (kind: RotationKind): boolean => tasksFor(run, components, [kind]).length > 0;
    const absent = what.filter((word) => word !== 'all' && !has(word));
    if (absent.length > 0 || !asked.some(has))
      throw new UsageFailure(
        `This configuration has no ${listed(absent.length > 0 ? absent : what)} that warrenctl could rotate.`,
      );
    const earlier = unfinishedKinds(run.state);
    const further = asked.filter((kind) => has(kind) && !earlier.includes(kind));
    const rounds = [earlier, further].filter((kinds) => kinds.length > 0);
    const tasks = tasksFor(run, components, rounds.flat());
    const planned = tasks.map(({ component, kind, what: name, warning }): Change => ({
      target: component,
      action: 'rotate',
      kind,
      name: `(${name})`,
      note: warning,
      irreversible: warning !== undefined,
    }));
    const others = await otherChanges(run, components, earlier.length > 0);
    for (const task of tasksFor(run, components, further)) await task.guard?.(run);
    await confirmed([...planned, ...others], confirm);
    if (earlier.length > 0) run.progress.note('Going on with the rotation that was stopped');
    for (const kinds of rounds) await rotateAll(run, components, kinds, pause && kinds === rounds.at(-1));
    return {
      rotated: rounds.flat(),
      resumed: earlier.length > 0,
      paused: pause,
      warnings: [...new Set(tasks.flatMap(({ what: name, warning }) => (warning ? `${name}: ${warning}.` : [])))],
      notReplaced: what.includes('all')
        ? components.flatMap(({ irreplaceable }) => irreplaceable?.(run.config) ?? [])
        : [],
      checks: await verifyComponents(run, components, { patience: SETTLING_SECONDS }),
    };
  });
}
