import { apply, plan, verify } from '../../operations/apply.ts';
import type { CheckResult } from '../../engine/verify.ts';
import { messageOf } from '../../errors.ts';
import { sh } from '../../text/escape.ts';
import { formatOutcome, formatPlan } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { writeJunit } from '../junit.ts';
import { type CommonOptions, withConsent, withScope } from '../options.ts';
import { conclude, styled, wrapped } from '../style.ts';

const DRIFT = 3;

/** Stands in the report until the checks have run, so that one from an earlier run never passes for this one. */
function unfinished(message: string): CheckResult[] {
  const check = { component: 'warrenctl', id: 'warrenctl.verify', subject: 'verify', should: 'it should finish' };
  return [{ ...check, status: 'failed', message, seconds: 0 }];
}

export const commands = {
  async plan(operands: string[], options: CommonOptions & { check?: boolean; out?: string }): Promise<number> {
    const changes = await withScope(operands, options, plan);
    const ok = !options.check || changes.length === 0;
    const saved =
      options.out === undefined
        ? ''
        : `\n${wrapped(`\`warrenctl apply --plan ${sh(options.out)}\` makes exactly these.`)}`;
    return conclude(options, { ok, changes }, formatPlan(changes) + saved) && DRIFT;
  },

  async apply(operands: string[], options: CommonOptions & { verify: boolean; plan?: string }): Promise<number> {
    if (options.dryRun) return commands.plan(operands, options);
    // A saved plan has been reviewed.
    const yes = options.yes || options.plan !== undefined;
    const { changes, checks, summary } = await withConsent(operands, { ...options, yes }, apply);
    const ok = allPassed(checks);
    const lines = [changes.length > 0 ? formatOutcome(changes) : 'Nothing to change.'];
    if (options.verify) lines.push(formatChecks(checks, options.verbose));
    const parts = summary.map((part) => [styled('bold', part.component), ...part.lines].join('\n  '));
    if (ok && changes.length > 0 && parts.length > 0) lines.push('', wrapped(parts.join('\n'), process.stdout, '  '));
    return conclude(options, { ok, changes, checks, summary }, lines.join('\n'));
  },

  async verify(operands: string[], options: CommonOptions & { junit?: string }): Promise<number> {
    const record = (checks: CheckResult[]): void => void (options.junit && writeJunit(options.junit, checks));
    record(unfinished('The run was stopped.'));
    const checks = await withScope(operands, options, verify).catch((error: unknown) => {
      record(unfinished(messageOf(error)));
      throw error;
    });
    record(checks);
    const ok = allPassed(checks);
    return conclude(options, { ok, checks }, formatChecks(checks, ok || options.verbose));
  },
};
