import { plan } from '../../api/operations.ts';
import type { PlanSettings } from '../../api/session.ts';
import { formatChanges, summariseChanges } from '../changes.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson, wrapped } from '../style.ts';

const DRIFT = 3;

export async function run(
  operands: string[],
  options: CommonOptions & PlanSettings & { check?: boolean },
): Promise<number> {
  const changes = await withScope(operands, options, (project, scope) =>
    plan(project, { ...scope, forceVersion: options.forceVersion, adoptState: options.adoptState }),
  );
  const hasDrifted = Boolean(options.check) && changes.length > 0;
  if (options.json) printJson({ ok: !hasDrifted, changes });
  else
    print(
      changes.length > 0
        ? `${formatChanges(changes)}\n${wrapped(`Would make ${summariseChanges(changes)}.`)}`
        : 'Nothing to change.',
    );
  return hasDrifted ? DRIFT : 0;
}
