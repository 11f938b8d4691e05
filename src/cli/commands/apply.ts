import { apply, type ApplyResult } from '../../api/operations.ts';
import type { PlanSettings } from '../../api/session.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude, styled, wrapped } from '../style.ts';
import { run as plan } from './plan.ts';

interface Options extends CommonOptions, PlanSettings {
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
  const { verify, forceVersion, adoptState } = options;
  const { changes, checks, summary } = await withConsent('apply', operands, options, (project, scope) =>
    apply(project, { ...scope, verify, forceVersion, adoptState }),
  );
  const ok = allPassed(checks);
  const lines = [changes.length > 0 ? formatOutcome(changes) : 'Nothing to change.'];
  if (verify) lines.push(formatChecks(checks, options.verbose));
  if (ok && changes.length > 0 && summary.length > 0) lines.push('', formatSummary(summary));
  return conclude(options, { ok, changes, checks, summary }, lines.join('\n'));
}
