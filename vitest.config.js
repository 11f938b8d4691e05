import { defineConfig } from 'vitest/config';
import InStartOrder from './test/support/sequencer.ts';

const MINUTE = 60_000;

const unitProject = {
  test: {
    name: 'unit',
    include: ['test/unit/**/*.test.ts'],
    globalSetup: 'test/support/before-unit.ts',
    maxWorkers: '100%',
    // A worker loads the source once for all its files.
    isolate: false,
    // Keeps what it has compiled for the next run.
    experimental: { fsModuleCache: true },
    unstubEnvs: true,
    // No test leaves this machine, and reading further CAs doubles the time that each Node takes to start.
    env: { NODE_EXTRA_CA_CERTS: '' },
  },
};

/** Lab files run after the unit tests, as many at once as keep two cores busy. The first hook may have to fill the cache. */
function labProject(name, { groupOrder, maxWorkers, testTimeout, folders = [name], env = {} }) {
  return {
    test: {
      name,
      include: folders.map((folder) => `test/${folder}/**/*.test.ts`),
      env,
      globalSetup: 'test/support/before-lab.ts',
      setupFiles: 'test/support/before-lab-file.ts',
      maxWorkers,
      sequence: { groupOrder },
      testTimeout,
      // A look starts a program. The default of 50 ms would keep a processor from what it waits for.
      expect: { poll: { interval: 500 } },
      hookTimeout: 20 * MINUTE,
    },
  };
}

export default defineConfig({
  test: {
    reporters: ['default', './test/support/skip-reporter.ts', './test/support/live-reporter.ts'],
    sequence: { sequencer: InStartOrder },
    projects: [
      unitProject,
      labProject('lab', { groupOrder: 1, maxWorkers: 5, testTimeout: 10 * MINUTE }),
      labProject('slow', { groupOrder: 2, maxWorkers: 5, testTimeout: 60 * MINUTE }),
      labProject('soak', {
        groupOrder: 3,
        maxWorkers: 5,
        testTimeout: 60 * MINUTE,
        folders: ['soak', 'slow', 'lab'],
        env: { WARREN_SOAK: 'yes' },
      }),
    ],
  },
});
