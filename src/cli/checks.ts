import type { CheckResult } from '../engine/verify.ts';
import { counted, groupedBy, type Style, styled, wrapped } from './style.ts';

const LABELS: Record<CheckResult['status'], [Style, string]> = {
  passed: ['green', 'ok  '],
  warning: ['yellow', 'warn'],
  failed: ['red', 'FAIL'],
};

export function allPassed(checks: CheckResult[]): boolean {
  return checks.every(({ status }) => status !== 'failed');
}

/** What a check expects, such as "node1: Consul should refuse a write without a token". */
export function sentenceOf({ subject, should }: CheckResult): string {
  return `${subject}: ${should.replace(/,$/, '')}`;
}

function formatCheck(check: CheckResult): string {
  const [style, label] = LABELS[check.status];
  return wrapped(`${styled(style, label)} ${check.message ?? sentenceOf(check)}`, process.stdout, '     ');
}

/** What follows from a cause has no cure of its own. Checks that found the same stand on one line. */
function formatFollowers(checks: CheckResult[]): string[] {
  const made = checks.filter(({ was }) => !was?.startsWith('not checked'));
  const lines = [...groupedBy(made, ({ should, was = '' }) => `${should} but was ${was}`)].map(
    ([finding, own]) => `${[...new Set(own.map(({ subject }) => subject))].join(', ')}: ${finding}`,
  );
  if (made.length < checks.length) lines.push(`${counted(checks.length - made.length, 'check')} could not be made`);
  return lines.map((line) => wrapped(`     - ${line}`, process.stdout, '  '));
}

/** Each cause with what follows from it, and then the failures that have none. */
export function formatFailures(failed: CheckResult[]): string {
  const explained = failed.filter(({ cause }) => cause);
  const causes = [...groupedBy(explained, ({ cause }) => `${cause?.message}\n${cause?.cure}`)];
  return [
    ...causes.flatMap(([words, own]) => [
      wrapped(`${styled('red', 'FAIL')} ${words.trim().replaceAll('\n', '\n     ')}`, process.stdout),
      '     It follows that:',
      ...formatFollowers(own),
    ]),
    ...failed.filter(({ cause }) => !cause).map(formatCheck),
  ].join('\n');
}

/** The failures first, then a line for each warning and, if wanted, for each check that passed, and the count. */
export function formatChecks(checks: CheckResult[], showsPassed = false): string {
  const count = (status: CheckResult['status']): number => checks.filter((check) => check.status === status).length;
  const totals = [`${counted(count('passed'), 'check')} passed`];
  if (count('warning') > 0) totals.push(counted(count('warning'), 'warning'));
  if (count('failed') > 0) totals.push(`${count('failed')} failed`);
  const failures = formatFailures(checks.filter(({ status }) => status === 'failed'));
  const others = checks.filter(({ status }) => status === 'warning' || (showsPassed && status === 'passed'));
  return [failures, ...others.map(formatCheck), `${totals.join(', ')}.`].filter(Boolean).join('\n');
}
