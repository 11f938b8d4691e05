import { verify } from '../../api/operations.ts';
import type { CheckResult } from '../../engine/verify.ts';
import { messageOf } from '../../errors.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { writeJunit } from '../junit.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude } from '../style.ts';

/** Stands in the report until the checks have run, so that one from an earlier run never passes for this one. */
function unfinished(message: string): CheckResult[] {
  const check = { component: 'warrenctl', id: 'warrenctl.verify', subject: 'verify', should: 'it should finish' };
  return [{ ...check, status: 'failed', message, seconds: 0 }];
}

export async function run(operands: string[], options: CommonOptions & { junit?: string }): Promise<number> {
  const record = (checks: CheckResult[]): void => void (options.junit && writeJunit(options.junit, checks));
  record(unfinished('The run was stopped.'));
  const checks = await withScope(operands, options, verify).catch((error: unknown) => {
    record(unfinished(messageOf(error)));
    throw error;
  });
  record(checks);
  const ok = allPassed(checks);
  return conclude(options, { ok, checks }, formatChecks(checks, ok || options.verbose));
}
