import { resume } from '../../api/resume.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude } from '../style.ts';

export async function run(_: string[], options: CommonOptions): Promise<number> {
  const { changes, checks } = await withConsent('resume', [], options, resume);
  const text =
    changes.length > 0
      ? `${formatOutcome(changes)}\n${formatChecks(checks, options.verbose)}`
      : 'Nothing is held back.';
  return conclude(options, { ok: allPassed(checks), changes, checks }, text);
}
