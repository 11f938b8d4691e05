import { backOff, inParallel, within } from '../async.ts';
import { messageOf, Failure } from '../errors.ts';
import { stopRecalling } from '../net/recall.ts';
import type { Check, Component, Finding } from './component.ts';
import { findCauses } from './diagnosis/causes.ts';
import { type Cause, causeOf, dependsOn } from './diagnosis/rules.ts';
import { Hopeless, unlessHopeless } from './diagnosis/watch.ts';
import { listenerChecks } from './listeners.ts';
import { describeLoss, type Loss, lostQuorums } from './membership/loss.ts';
import { redact } from './redact.ts';
import type { Run } from './run.ts';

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
  /** For so many seconds a check that fails is tried again, while a change settles. */
  patience?: number;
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

async function mayWait(start: number): Promise<boolean> {
  try {
    await backOff(start, 250);
    return true;
  } catch (error) {
    if (error instanceof Hopeless) return false;
    throw error;
  }
}

/** A check of a cluster that has no quorum would only wait for its leader. */
function unlessLost(check: Check, component: string, losses: Loss[]): Check {
  const loss = losses.find((each) => dependsOn(component, each.component));
  if (!loss) return check;
  const { cure } = describeLoss(loss);
  return { ...check, probe: () => Promise.reject(new Failure(`${loss.program} has lost its quorum.`, cure)) };
}

async function runCheck(run: Run, component: string, check: Check, deadline: number): Promise<CheckResult> {
  const start = Date.now();
  let finding = await probe(run, check);
  while (finding && !finding.warning && Date.now() < deadline) {
    run.progress.step('verify', `waiting until ${check.subject}: ${check.should}`);
    if (!(await mayWait(start))) break;
    finding = await probe(run, check);
  }
  const { id, subject, should } = check;
  const result = { component, id, subject, should, seconds: (Date.now() - start) / 1000 };
  if (!finding) return { ...result, status: 'passed' };
  const was = redact(run.state, finding.was);
  const message = `${subject}: ${should} but was ${was}. ${finding.cure}`.trim();
  return { ...result, status: finding.warning ? 'warning' : 'failed', was, cure: finding.cure, message };
}

function reachability(subject: string, failure: Failure): Check {
  return { id: 'hosts.reachable', subject, should: 'it should answer over SSH', probe: () => Promise.reject(failure) };
}

/** Runs the components' checks and, where any fails, looks for the cause. */
export async function verifyComponents(
  run: Run,
  components: Component[],
  { patience = 0, onlyVital = false }: VerifyOptions = {},
): Promise<CheckResult[]> {
  const deadline = Date.now() + patience * 1000;
  const losses = await lostQuorums(
    run,
    components.map(({ name }) => name),
  );
  // The other checks make and remove things, and must see that.
  if (!onlyVital) stopRecalling();
  const checks = [
    ...[...run.unreachable].map(([host, failure]) => ({
      component: 'hosts',
      check: reachability(host, failure),
      deadline: 0,
    })),
    ...components.flatMap((component) =>
      [...component.checks(run.stack), ...listenerChecks(run.stack, component)]
        .filter(({ isVital }) => isVital || !onlyVital)
        .map((check) => ({
          component: component.name,
          check: unlessLost(check, component.name, losses),
          deadline: losses.length > 0 ? 0 : deadline,
        })),
    ),
  ];
  run.progress.step('verify', `running ${checks.length} checks`);
  const results = await unlessHopeless(run, patience > 0 ? components : [], () =>
    inParallel(checks, CHECKS_PER_HOST * run.config.ssh.parallel, (each) =>
      runCheck(run, each.component, each.check, each.deadline),
    ),
  );
  const hasFailed = results.some(({ status }) => status === 'failed');
  if (hasFailed) run.progress.step('verify', 'looking for the cause');
  const causes = hasFailed ? await findCauses(run, components, losses) : [];
  run.progress.idle('verify');
  const hosts = Object.keys(run.config.hosts);
  return results.map((result, index) => {
    const cause =
      result.status === 'failed' && causeOf({ ...result, isVital: checks[index]?.check.isVital }, causes, hosts);
    return cause ? { ...result, cause } : result;
  });
}
