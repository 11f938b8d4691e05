import { afterAll, beforeAll, describe, type TestContext } from 'vitest';
import { startLab, type HostSpec, type Lab } from '../../lab/lab.ts';
import { whyNoLab } from '../../lab/machine.ts';
import { findNomad } from '../../lab/programs.ts';
import { NO_NOMAD, skipped } from './skip-reporter.ts';

const noLab = whyNoLab();

export const hasNomad = !noLab && (await findNomad()) !== undefined;

function describeUnless(reason: string | undefined, name: string, body: () => void) {
  if (reason) describe.skip(skipped(name, reason), body);
  else describe(name, body);
}

/** A suite that needs the lab. Where none can run, it is skipped with the reason. */
export function describeLab(name: string, body: () => void) {
  describeUnless(noLab, name, body);
}

/** A suite that needs the lab and a Nomad. */
export function describeNomad(name: string, body: () => void) {
  describeUnless(noLab ?? (hasNomad ? undefined : NO_NOMAD), name, body);
}

/** Skips the rest of one test where there is no Nomad: `test('…', (context) => { needsNomad(context); … })`. */
export function needsNomad(context: TestContext) {
  context.skip(!hasNomad, NO_NOMAD);
}

/** Keeps a lab up for the enclosing suite. Tests call the result to get it. */
export function useLab(hosts: Record<string, HostSpec>) {
  let lab: Lab | undefined;
  beforeAll(async () => {
    lab = await startLab({ hosts });
  });
  afterAll(() => lab?.close());
  return () => lab!;
}
