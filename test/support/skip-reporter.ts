import type { Reporter, TestCase, TestModule } from 'vitest/node';

/** The name of a skipped suite. A suite has no other place for its reason. */
export function skipped(name: string, reason: string) {
  return `${name} [skipped: ${reason}]`;
}

function reasonOf(test: TestCase) {
  const result = test.result();
  return (result.state === 'skipped' && result.note) || /\[skipped: (.*?)\]/.exec(test.fullName)?.[1];
}

/** Lists what a run skipped, and why. Under CI, any skip fails the run. */
export default class SkipReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]) {
    const strict = process.env.CI === 'true';
    const byReason = new Map<string, string[]>();
    for (const test of modules.flatMap((module) => [...module.children.allTests('skipped')])) {
      // Outside CI, a skip with no reason is a test that a filter on the command line left out.
      const reason = reasonOf(test) ?? (strict ? 'no reason given' : undefined);
      if (!reason) continue;
      const name = `${test.module.relativeModuleId} > ${test.fullName.replace(skipped('', reason), '')}`;
      byReason.set(reason, [...(byReason.get(reason) ?? []), name]);
    }
    for (const [reason, names] of byReason) console.log(`Skipped (${reason}):\n  ${names.join('\n  ')}\n`);
    if (strict && byReason.size > 0) {
      console.error('Under CI, no test may be skipped.');
      process.exitCode = 1;
    }
  }
}
