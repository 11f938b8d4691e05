import type { Reporter, TestCase, TestSuite } from 'vitest/node';

/** Says at once why a lab test failed, or why a suite's lab did not come up. Vitest tells only when the whole run ends. */
export default class FailureReporter implements Reporter {
  onTestCaseResult(test: TestCase) {
    if (test.project.name === 'unit') return;
    for (const { message, diff = '' } of test.result().errors ?? [])
      console.error(`${test.module.relativeModuleId} failed at "${test.name}": ${message}\n${diff}`);
  }

  onTestSuiteResult(suite: TestSuite) {
    for (const { message } of suite.errors())
      console.error(`${suite.module.relativeModuleId} failed in its set-up: ${message}`);
  }
}
