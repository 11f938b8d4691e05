import { inParallel, within } from '../async.ts';
import { Failure, messageOf, Unavailable } from '../errors.ts';
import { stopRecalling } from '../net/recall.ts';
import type { Check, Component, Finding } from './component.ts';
import { findCauses, Hopeless, unlessHopeless } from './diagnosis/causes.ts';
import { causeOf, dependsOn } from './diagnosis/rules.ts';
import { type KnownListeners, listenerChecks } from './listeners.ts';
import type { Cause } from './loop/decision.ts';
import { describeLoss } from './membership/fates.ts';
import { lostQuorums } from './membership/loss.ts';
import { redact } from './redact.ts';
import type { Run } from './run.ts';
import { namesOf } from './stack.ts';
import { type Limit, WaitedOut } from './wait.ts';

/** Most checks only wait for an answer. */
const CHECKS_PER_HOST = 4;
/** Far beyond the deadlines of a check's own requests. One that takes this long hangs, and fails by its name. */
const PROBE_SECONDS = 600;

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
  /** For a failure: what it follows from, where the hosts show that. */
  cause?: Cause;
}

export interface VerifyOptions {
  /** For so long a check that fails is tried again, while a change settles. */
  patience?: Limit;
  /** What a plan has read, if nothing has changed since. */
  listeners?: KnownListeners;
  /** Only the checks whose failure is an outage. */
  onlyVital?: boolean;
}

async function probe(run: Run, check: Check): Promise<Finding | undefined> {
  try {
    return await within('an answer', PROBE_SECONDS, check.probe(run));
  } catch (error) {
    const cure = (error instanceof Failure && error.cure) || '';
    return { was: `not checked: ${messageOf(error).replace(/\.$/, '')}`, cure };
  }
}

/** Probes until the check passes or the deadline has come, and gives what it found last. */
async function runCheck(
  run: Run,
  component: string,
  check: Check,
  deadline: number,
  limit?: Limit,
): Promise<CheckResult> {
  const { id, subject, should } = check;
  const start = Date.now();
  let finding: Finding | undefined;
  async function look(): Promise<void> {
    finding = await probe(run, check);
    if (!finding || finding.warning || Date.now() >= deadline) return;
    run.progress.step('verify', `waiting until ${subject}: ${should}`);
    throw new Unavailable(finding.was);
  }
  await (limit ? run.waitFor(id, look, { limit }) : look()).catch((error: unknown) => {
    if (!(error instanceof Hopeless || error instanceof WaitedOut)) throw error;
  });
  const result = { component, id, subject, should, seconds: (Date.now() - start) / 1000 };
  if (!finding) return { ...result, status: 'passed' };
  const was = redact(run.state, finding.was);
  const message = `${subject}: ${should} but was ${was}. ${finding.cure}`.trim();
  return { ...result, status: finding.warning ? 'warning' : 'failed', was, cure: finding.cure, message };
}

/** Runs the components' checks and, where any fails, looks for the cause. */
export async function verifyComponents(
  run: Run,
  components: Component[],
  { patience, listeners = new Map(), onlyVital = false }: VerifyOptions = {},
): Promise<CheckResult[]> {
  const losses = await lostQuorums(run, namesOf(components));
  // One for all checks, since they take turns.
  const deadline = patience && losses.length === 0 ? Date.now() + run.secondsFor(patience) * 1000 : 0;
  // The other checks make and remove things, and must see that.
  if (!onlyVital) stopRecalling();
  const checks = [...run.unreachable].map(([subject, failure]): [string, Check, number] => {
    const should = 'it should answer over SSH';
    return ['hosts', { id: 'hosts.reachable', subject, should, probe: () => Promise.reject(failure) }, 0];
  });
  for (const component of components) {
    // A check of a cluster that has no quorum would only wait for its leader.
    const loss = losses.find((each) => dependsOn(component.name, each.component));
    const lost = loss && new Failure(`${loss.program} has lost its quorum.`, describeLoss(loss).cure);
    for (const check of [...component.checks(run.stack), ...listenerChecks(run.stack, component, listeners)]) {
      if (onlyVital && !check.isVital) continue;
      checks.push([component.name, lost ? { ...check, probe: () => Promise.reject(lost) } : check, deadline]);
    }
  }
  run.progress.step('verify', `running ${checks.length} checks`);
  const results = await unlessHopeless(run, patience ? components : [], () =>
    inParallel(checks, CHECKS_PER_HOST * run.config.ssh.parallel, (each) => runCheck(run, ...each, patience)),
  );
  const hasFailed = results.some(({ status }) => status === 'failed');
  if (hasFailed) run.progress.step('verify', 'looking for the cause');
  const causes = hasFailed ? await findCauses(run, components, losses) : [];
  run.progress.idle('verify');
  const hosts = Object.keys(run.config.hosts);
  return results.map((result, index) => {
    const cause =
      result.status === 'failed' && causeOf({ ...result, isVital: checks[index]?.[1].isVital }, causes, hosts);
    return cause ? { ...result, cause } : result;
  });
}
