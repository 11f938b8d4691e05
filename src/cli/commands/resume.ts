import { resume } from '../../api/resume.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { print, printJson } from '../style.ts';

export async function run(_: string[], options: CommonOptions): Promise<number> {
  const { changes, checks } = await withConsent('resume', [], options, resume);
  const ok = allPassed(checks);
  if (options.json) printJson({ ok, changes, checks });
  else if (changes.length === 0) print('Nothing is held back.');
  else print(`${formatOutcome(changes)}\n${formatChecks(checks, options.verbose ?? false)}`);
  return ok ? 0 : 1;
}
