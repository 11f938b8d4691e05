import type { CheckResult } from '../engine/verify.ts';
import { counted, type Style, styled, wrapped } from './style.ts';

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

/** A line for each check, or only for those that did not pass, and the count. */
export function formatChecks(checks: CheckResult[], showsPassed: boolean): string {
  const count = (status: CheckResult['status']): number => checks.filter((check) => check.status === status).length;
  const totals = [
    `${counted(count('passed'), 'check')} passed`,
    ...(count('warning') > 0 ? [counted(count('warning'), 'warning')] : []),
    ...(count('failed') > 0 ? [`${count('failed')} failed`] : []),
  ];
  return [
    ...checks.filter(({ status }) => showsPassed || status !== 'passed').map(formatCheck),
    `${totals.join(', ')}.`,
  ].join('\n');
}
