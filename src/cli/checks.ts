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
  return [
    ...groupedBy(checks, ({ should, was = '' }) =>
      was.startsWith('not checked') ? 'not checked' : `${should} but was ${was}`,
    ),
  ]
    .toSorted(([a], [b]) => Number(a === 'not checked') - Number(b === 'not checked'))
    .map(([finding, own]) =>
      finding === 'not checked'
        ? `${counted(own.length, 'check')} could not be made`
        : `${[...new Set(own.map(({ subject }) => subject))].join(', ')}: ${finding}`,
    )
    .map((line) => wrapped(`     - ${line}`, process.stdout, '  '));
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
  const totals = [
    `${counted(count('passed'), 'check')} passed`,
    ...(count('warning') > 0 ? [counted(count('warning'), 'warning')] : []),
    ...(count('failed') > 0 ? [`${count('failed')} failed`] : []),
  ];
  return [
    formatFailures(checks.filter(({ status }) => status === 'failed')),
    ...checks.filter(({ status }) => status === 'warning' || (showsPassed && status === 'passed')).map(formatCheck),
    `${totals.join(', ')}.`,
  ]
    .filter(Boolean)
    .join('\n');
}
