import type { CheckResult } from '../engine/verify.ts';
import { counted, styled } from './style.ts';

export function allPassed(checks: CheckResult[]): boolean {
  return checks.every(({ status }) => status !== 'failed');
}

function formatCheck({ status, subject, should, message }: CheckResult): string {
  if (status === 'passed') return `${styled('green', 'ok  ')} ${subject}: ${should.replace(/,$/, '')}`;
  return `${status === 'warning' ? styled('yellow', 'warn') : styled('red', 'FAIL')} ${message}`;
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
