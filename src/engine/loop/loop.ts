// The one loop that mends: observe, decide, act on one host, and observe again.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Failure, Unavailable } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { redact } from '../redact.ts';
import type { Change, Pending } from '../resources.ts';
import type { Run } from '../run.ts';
import { type Decision, type Step, wordsOf } from './decision.ts';

export interface Mender<Seen, S extends Step> {
  /** Says which `decide` a recording is for. */
  name: string;
  /** Its progress is shown as that of this component, under this title. */
  component: string;
  title: string;
  /** What a wait is for. */
  goal: string;
  /** Changes nothing on a host or in a service, and gives plain data without secrets. */
  observe(run: Run): Promise<Seen>;
  /** Pure. */
  decide(seen: Seen): Decision<S>;
  /** Where it throws `Unavailable`, the next look tells what is left to do. */
  act(run: Run, step: S, seen: Seen): Promise<unknown>;
  /** Between looks that are costly. */
  pause?(run: Run, decision: Decision<S>): Promise<unknown>;
}

export interface Judged<Seen, S> extends Decision<S> {
  seen: Seen;
}

/**
 * `mended`: until each step that is due at once has been taken. What is still amiss is left to the phases that follow.
 * `well`: until no step and no cause is left.
 */
export type Until = 'mended' | 'well';

/** The lab's tests keep what was observed, for the unit tests to replay. */
function record(run: Run, mender: string, seen: unknown): void {
  const folder = process.env['WARREN_TEST_OBSERVATIONS'];
  if (!folder) return;
  mkdirSync(folder, { recursive: true });
  const file = join(folder, `${Date.now()}-${process.hrtime.bigint()}.json`);
  writeFileSync(file, redact(run.state, JSON.stringify({ mender, seen })));
}

/** Observes and decides. Changes nothing. */
export async function judge<Seen, S extends Step>(run: Run, mender: Mender<Seen, S>): Promise<Judged<Seen, S>> {
  const seen = await mender.observe(run);
  const decision = mender.decide(seen);
  if (decision.rules.length > 0) {
    run.progress.debug(`${mender.title}: ${decision.rules.join('; ')}`);
    record(run, mender.name, seen);
  }
  return { ...decision, seen };
}

/** A step, or a refusal. */
type Timed = Partial<Pick<Step, 'id' | 'host' | 'afterSeconds'>>;

function keyOf({ id, host }: Timed): string {
  return `${id} on ${host}`;
}

function refuse(refusals: Decision<unknown>['refusals']): void {
  if (refusals.length > 0) throw new Failure(...wordsOf(refusals));
}

/** Runs the loop, from a decision that has just been made if there is one. Gives the changes of the steps that it took. */
export async function mend<Seen, S extends Step>(
  run: Run,
  mender: Mender<Seen, S>,
  until: Until,
  first?: Judged<Seen, S>,
): Promise<Change[]> {
  const { component, title } = mender;
  const made: Change[] = [];
  const takenAt = new Map<string | undefined, number>();
  let neededSince = new Map<string, number>();
  let last: Decision<S> | undefined;
  /** Where a step has failed, its host's turn goes on. */
  let unfinished: S | undefined;

  function isDue(each: Timed): boolean {
    const since = neededSince.get(keyOf(each));
    if (until === 'mended') return !each.afterSeconds && !takenAt.has(each.id);
    return !each.afterSeconds || (since !== undefined && Date.now() - since >= each.afterSeconds * 1000);
  }

  /** A step that is taken again and again must not keep another host waiting. */
  function nextAmong(due: S[]): S | undefined {
    const oldestFirst = due.toSorted((a, b) => (takenAt.get(a.id) ?? 0) - (takenAt.get(b.id) ?? 0));
    return oldestFirst.find(({ host }) => unfinished && host === unfinished.host) ?? oldestFirst[0];
  }

  async function take(step: S, seen: Seen): Promise<void> {
    const [line] = step.changes;
    if (line) run.progress.step(component, `${title}: ${line.action} ${line.kind} ${line.name}`);
    unfinished = step;
    await mender.act(run, step, seen);
    unfinished = undefined;
    if (!takenAt.has(step.id)) made.push(...step.changes);
    // What else is amiss may follow from what this step has mended, and so gets its time anew.
    if (line && (!takenAt.has(step.id) || step.afterSeconds)) neededSince.clear();
    neededSince.delete(keyOf(step));
    takenAt.set(step.id, Date.now());
  }

  async function round(): Promise<'over' | 'further'> {
    if (last && until === 'well') await mender.pause?.(run, last);
    const decision = (last ? undefined : first) ?? (await judge(run, mender));
    last = decision;
    const { seen, steps, refusals, causes } = decision;
    neededSince = new Map([...steps, ...refusals].map(keyOf).map((key) => [key, neededSince.get(key) ?? Date.now()]));
    refuse(refusals.filter(isDue));
    const next = nextAmong(steps.filter(isDue));
    if (until === 'mended' ? !next : steps.length + causes.length === 0) return 'over';
    const isNew = next && !takenAt.has(next.id);
    for (const step of steps) if (next && step.host === next.host && isDue(step)) await take(step, seen);
    const hosts = [...new Set(causes.flatMap(({ host }) => host ?? []))];
    if (until === 'well' && hosts.length > 0) run.progress.step(component, `${title}: waiting for ${listed(hosts)}`);
    if (isNew) return 'further';
    throw new Unavailable(...wordsOf(causes));
  }

  // The limit is on the time without a new step.
  const limit = until === 'mended' ? 'usual' : 'long';
  while ((await run.waitFor(mender.goal, round, { limit })) === 'further');
  return made;
}

/** A decision as a plan shows it. What the loop does beyond that is added to its changes. Throws the refusals. */
export function planned<S extends Step>(
  { steps, refusals }: Decision<S>,
  loop: () => Promise<Change[]>,
): Pending & { changes: Change[] } {
  refuse(refusals.filter(({ afterSeconds }) => !afterSeconds));
  const changes = steps.flatMap((step) => step.changes);
  const isShown = ({ action, kind, name }: Change): boolean =>
    changes.some((each) => each.action === action && each.kind === kind && each.name === name);
  const perform = async (): Promise<unknown> => changes.push(...(await loop()).filter((each) => !isShown(each)));
  return { action: 'mend', changes, perform };
}

/** For a resource that is no more than a mender. */
export async function pendingMend<Seen, S extends Step>(
  run: Run,
  mender: Mender<Seen, S>,
  until: Until,
): Promise<Pending | undefined> {
  const first = await judge(run, mender);
  const pending = planned(first, () => mend(run, mender, until, first));
  return first.steps.length > 0 ? pending : undefined;
}
