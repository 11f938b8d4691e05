import { plan } from '../../api/operations.ts';
import type { PlanSettings } from '../../api/session.ts';
import { formatChanges, summariseChanges } from '../changes.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

const DRIFT = 3;

export async function run(
  operands: string[],
  options: CommonOptions & PlanSettings & { check?: boolean },
): Promise<number> {
  const changes = await withScope(operands, options, (project, scope) =>
    plan(project, { ...scope, forceVersion: options.forceVersion, adoptState: options.adoptState }),
  );
  const ok = !options.check || changes.length === 0;
  const text = `${formatChanges(changes)}\n${wrapped(`Would make ${summariseChanges(changes)}.`)}`;
  return conclude(options, { ok, changes }, changes.length > 0 ? text : 'Nothing to change.') && DRIFT;
}
