import { apply } from '../../api/operations.ts';
import { summariseChanges } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { print, printJson } from '../style.ts';
import { run as plan } from './plan.ts';

interface Options extends CommonOptions {
  yes?: boolean;
  dryRun?: boolean;
  verify: boolean;
}

export async function run(operands: string[], options: Options): Promise<number> {
  if (options.dryRun) return plan(operands, options);
  const { changes, checks } = await withScope(operands, options, (project, scope) => {
    requireConsent('apply', options.yes);
    return apply(project, {
      ...scope,
      verify: options.verify,
      confirm: confirmation(scope.progress, options.yes, 'Make'),
    });
  });
  const ok = allPassed(checks);
  if (options.json) printJson({ ok, changes, checks });
  else {
    print(changes.length > 0 ? `Made ${summariseChanges(changes)}.` : 'Nothing to change.');
    if (options.verify) print(formatChecks(checks, options.verbose ?? false));
  }
  return ok ? 0 : 1;
}
