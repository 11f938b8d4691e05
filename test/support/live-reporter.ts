import type { Reporter, TestCase, TestSuite } from 'vitest/node';

/** Tells of each slow test as it ends, and why a lab test or its set-up failed. Vitest tells only at the end. */
export default class LiveReporter implements Reporter {
  onTestCaseResult(test: TestCase) {
    if (test.project.name === 'unit') return;
    if (test.project.name !== 'lab' && test.result().state === 'passed')
      console.log(
        `${test.module.relativeModuleId} passed "${test.name}" in ${Math.round(test.diagnostic()!.duration / 1000)} s`,
      );
    for (const { message, diff = '' } of test.result().errors ?? [])
      console.error(`${test.module.relativeModuleId} failed at "${test.name}": ${message}\n${diff}`);
  }

  onTestSuiteResult(suite: TestSuite) {
    for (const { message } of suite.errors())
      console.error(`${suite.module.relativeModuleId} failed in its set-up: ${message}`);
  }
}
