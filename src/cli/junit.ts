import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { CheckResult } from '../engine/verify.ts';
import { messageOf, UsageFailure } from '../errors.ts';
import { sentenceOf } from './checks.ts';
import { groupedBy } from './style.ts';

/** Text for an element or an attribute. XML has no way to write most control characters. */
function xml(text: string): string {
  return text
    .replace(/(?![\t\n\r])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, '\uFFFD')
    .replace(/[<>&"\t\n\r]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function totals(checks: CheckResult[]): string {
  const failures = checks.filter(({ status }) => status === 'failed').length;
  const seconds = checks.reduce((sum, check) => sum + check.seconds, 0);
  return `tests="${checks.length}" failures="${failures}" errors="0" time="${seconds.toFixed(3)}"`;
}

/** JUnit knows no warning, so one passes and leaves its words as output. */
function testCase(check: CheckResult): string[] {
  const { id, status, seconds, message = '' } = check;
  const start = `    <testcase classname="${xml(id)}" name="${xml(sentenceOf(check))}" time="${seconds.toFixed(3)}"`;
  if (status === 'passed') return [`${start}/>`];
  const body =
    status === 'failed'
      ? `<failure message="${xml(message)}">${xml(message)}</failure>`
      : `<system-out>${xml(message)}</system-out>`;
  return [`${start}>`, `      ${body}`, '    </testcase>'];
}

/** Writes the checks as JUnit XML, with a suite for each component. */
export function writeJunit(file: string, checks: CheckResult[]): void {
  const suites = [...groupedBy(checks, ({ component }) => component)].flatMap(([component, own]) => [
    `  <testsuite name="${xml(component)}" ${totals(own)}>`,
    ...own.flatMap(testCase),
    '  </testsuite>',
  ]);
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="warrenctl verify" ${totals(checks)}>`,
    ...suites,
    '</testsuites>',
  ];
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, `${lines.join('\n')}\n`);
  } catch (error) {
    throw new UsageFailure(`${file} could not be written: ${messageOf(error)}`, 'Name another file with --junit.');
  }
}
