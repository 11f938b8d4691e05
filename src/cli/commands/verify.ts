import { verify } from '../../api/operations.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { print, printJson } from '../style.ts';

export async function run(operands: string[], options: CommonOptions): Promise<number> {
  const checks = await withScope(operands, options, verify);
  const ok = allPassed(checks);
  if (options.json) printJson({ ok, checks });
  else print(formatChecks(checks, true));
  return ok ? 0 : 1;
}
