import { afterAll, beforeAll, describe } from 'vitest';
import { startLab, type HostSpec, type Lab } from '../../lab/lab.ts';
import { whyNoLab } from '../../lab/machine.ts';
import { skipped } from './skip-reporter.ts';

/** A suite that needs the lab. Where none can run, it is skipped with the reason. */
export function describeLab(name: string, body: () => void) {
  const reason = whyNoLab();
  if (reason) describe.skip(skipped(name, reason), body);
  else describe(name, body);
}

/** Keeps a lab up for the enclosing suite: one of these bare hosts, or the one that is started. Tests call the result to get it. */
export function useLab(hosts: Record<string, HostSpec> | (() => Promise<Lab>)) {
  let lab: Lab | undefined;
  beforeAll(async () => {
    lab = await (typeof hosts === 'function' ? hosts() : startLab({ hosts }));
  });
  afterAll(() => lab?.close());
  return () => lab!;
}

/** Declares tests that only `npm run test:soak` runs: hunts for races, and further cases of a kind that has its test. */
export function inSoak(declare: () => void) {
  if (process.env.WARREN_SOAK) declare();
}
