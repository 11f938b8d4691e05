import { backOff } from '../async.ts';
import { messageOf, Failure } from '../errors.ts';
import type { Check, Component, Finding } from './component.ts';
import { listenerChecks } from './listeners.ts';
import { redact } from './redact.ts';
import type { Run } from './run.ts';

export interface CheckResult {
  component: string;
  id: string;
  subject: string;
  should: string;
  status: 'passed' | 'warning' | 'failed';
  /** Unless it passed: what was found, the likely cure, and the whole as one sentence. */
  was?: string;
  cure?: string;
  message?: string;
  seconds: number;
}

async function probe(run: Run, check: Check): Promise<Finding | undefined> {
  try {
    return await check.probe(run);
  } catch (error) {
    const cure = (error instanceof Failure && error.cure) || '';
    return { was: `not checked: ${messageOf(error).replace(/\.$/, '')}`, cure };
  }
}

async function runCheck(run: Run, component: string, check: Check, deadline: number): Promise<CheckResult> {
  const start = Date.now();
  let finding = await probe(run, check);
  while (finding && !finding.warning && Date.now() < deadline) {
    run.progress.step('verify', `waiting until ${check.subject}: ${check.should}`);
    await backOff(start, 250);
    finding = await probe(run, check);
  }
  const { id, subject, should } = check;
  const result = { component, id, subject, should, seconds: (Date.now() - start) / 1000 };
  if (!finding) return { ...result, status: 'passed' };
  const was = redact(run.state, finding.was);
  const message = `${subject}: ${should} but was ${was}. ${finding.cure}`.trim();
  return { ...result, status: finding.warning ? 'warning' : 'failed', was, cure: finding.cure, message };
}

/** Runs the components' checks. For `patience` seconds a check that fails is tried again, while a change settles. */
export async function verifyComponents(run: Run, components: Component[], patience = 0): Promise<CheckResult[]> {
  const deadline = Date.now() + patience * 1000;
  const unreachable = [...run.unreachable].map(([subject, failure]) =>
    runCheck(
      run,
      'hosts',
      { id: 'hosts.reachable', subject, should: 'it should answer over SSH', probe: () => Promise.reject(failure) },
      0,
    ),
  );
  const checks = components.flatMap((component) =>
    [...component.checks(run.stack), ...listenerChecks(run.stack, component)].map((check) => ({ component, check })),
  );
  run.progress.step('verify', `running ${checks.length} checks`);
  const results = await run.onEach(checks, ({ component, check }) => runCheck(run, component.name, check, deadline));
  run.progress.idle('verify');
  return [...(await Promise.all(unreachable)), ...results];
}
