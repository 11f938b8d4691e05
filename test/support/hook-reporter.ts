import type { Reporter, TestSuite } from 'vitest/node';

/** Says at once why a suite's lab did not come up. Vitest shows its tests as skipped, and the cause only at the end. */
export default class HookReporter implements Reporter {
  onTestSuiteResult(suite: TestSuite) {
    for (const { message } of suite.errors()) console.error(`${suite.module.relativeModuleId}: ${message}`);
  }
}
