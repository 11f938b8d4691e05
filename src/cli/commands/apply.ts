import { apply, type ApplyResult } from '../../api/operations.ts';
import type { PlanSettings } from '../../api/session.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { confirmation, requireConsent } from '../prompt.ts';
import { print, printJson, styled, wrapped } from '../style.ts';
import { run as plan } from './plan.ts';

interface Options extends CommonOptions, PlanSettings {
  yes?: boolean;
  dryRun?: boolean;
  verify: boolean;
}

function formatSummary(summary: ApplyResult['summary']): string {
  return summary
    .flatMap(({ component, lines }) => [
      styled('bold', component),
      ...lines.map((line) => wrapped(`  ${line}`, process.stdout, '  ')),
    ])
    .join('\n');
}

export async function run(operands: string[], options: Options): Promise<number> {
  if (options.dryRun) return plan(operands, options);
  const { changes, checks, summary } = await withScope(operands, options, (project, scope) => {
    requireConsent('apply', options.yes);
    return apply(project, {
      ...scope,
      verify: options.verify,
      forceVersion: options.forceVersion,
      adoptState: options.adoptState,
      confirm: confirmation(scope.progress, options.yes, 'Make'),
    });
  });
  const ok = allPassed(checks);
  if (options.json) printJson({ ok, changes, checks, summary });
  else {
    print(changes.length > 0 ? formatOutcome(changes) : 'Nothing to change.');
    if (options.verify) print(formatChecks(checks, options.verbose ?? false));
    if (ok && changes.length > 0 && summary.length > 0) print(`\n${formatSummary(summary)}`);
  }
  return ok ? 0 : 1;
}
