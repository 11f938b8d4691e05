import { Failure } from '../errors.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import { applyHosts } from './apply-hosts.ts';
import { type ApiPhase, type Component, type HostPhase, isHostPhase } from './component.ts';
import { unlessHopeless } from './diagnosis/causes.ts';
import { CLUSTER_NAME, identityKey } from './identity.ts';
import { sectionKey } from './left-out.ts';
import { Obstructed } from './obstacles.ts';
import { Schedule, waitsFor } from './order.ts';
import { describePending } from './plan.ts';
import { stillUnreachable } from './preflight/index.ts';
import { during } from './progress.ts';
import type { ApiResource, Change } from './resources.ts';
import { addressKey, type Run, versionKey } from './run.ts';
import { type Due, programsDue, type Step } from './step.ts';
import { bringPrograms, sourceOf } from './supply/programs.ts';

/** Each try observes anew, so a request whose answer was lost is never blindly sent again. */
function ensure(run: Run, target: string, { title }: ApiPhase, resource: ApiResource): Promise<Change[]> {
  return run.waitFor(`${resource.kind} ${resource.name}`, async () => {
    const pending = await resource.observe(run);
    if (!pending) return [];
    run.progress.step(target, `${title}: ${pending.action} ${resource.kind} ${resource.name}`);
    await run.state.save();
    run.hasChanged = true;
    await pending.perform();
    await run.state.save();
    return describePending(target, resource, { ...pending, after: undefined });
  });
}

/** What is applied at one time: one resource, or the lanes of neighbours that have one. */
function inTurns(resources: ApiResource[]): Map<string | undefined, ApiResource[]>[] {
  const turns: ReturnType<typeof inTurns> = [];
  for (const [index, resource] of resources.entries()) {
    const { lane } = resource;
    if (!lane || !resources[index - 1]?.lane) turns.push(new Map());
    turns.at(-1)?.set(lane, [...(turns.at(-1)?.get(lane) ?? []), resource]);
  }
  return turns;
}

async function applyApi(run: Run, component: Component, phase: ApiPhase): Promise<Change[]> {
  async function follow(lane: ApiResource[]): Promise<Change[]> {
    const made: Change[] = [];
    for (const resource of lane) made.push(...(await ensure(run, component.name, phase, resource)));
    return made;
  }
  const changes: Change[][] = [];
  for (const turn of inTurns(phase.resources)) {
    const lanes = [...turn.values()];
    const watched = lanes[0]?.[0]?.isMend ? [] : [component];
    changes.push(...(await unlessHopeless(run, watched, () => run.onEach(lanes, follow))));
  }
  return changes.flat();
}

async function applyOrRescue(run: Run, step: Step, phase: HostPhase, brought: Due[]): Promise<Change[]> {
  try {
    return await applyHosts(run, step, phase, brought);
  } catch (error) {
    const mended = error instanceof Failure ? ((await phase.rescue?.(run)) ?? []) : [];
    if (mended.length === 0) throw error;
    // The other hosts may have been changed meanwhile, so the plan holds for none.
    for (const { name } of phase.hosts) run.disturbed.add(name);
    return [...mended, ...(await applyOrRescue(run, step, phase, []))];
  }
}

async function applyStep(run: Run, step: Step): Promise<Change[]> {
  const { component, phase } = step;
  const made = isHostPhase(phase)
    ? await applyOrRescue(run, step, phase, programsDue([step], run.stack.hosts))
    : await during(run.progress, component.name, phase.title, () => applyApi(run, component, phase));
  if (made.length > 0) run.progress.note(`${phase.title}: ${made.length} ${made.length === 1 ? 'change' : 'changes'}`);

  const closed =
    isHostPhase(phase) && phase.opensPorts && made.length > 0 ? await stillUnreachable(run, component) : [];
  if (closed.length > 0) throw new Obstructed(closed, false);
  return made;
}

/**
 * Carries out a plan, and gives what was changed. Secrets reach the disk before anything uses them. In a first install each
 * step runs as soon as it can. On a live cluster they take turns, so that only one thing is disturbed at a time.
 */
export async function applySteps(run: Run, steps: Step[]): Promise<Change[]> {
  if (steps.some(({ component, batches }) => component.holdsKeys && batches.size > 0)) {
    for (const { name, address } of run.stack.hosts) run.state.set(addressKey(name), address);
    run.state.set(CLUSTER_NAME, run.config.name);
  }
  // Downloads come first, so that one that is refused leaves every host untouched.
  await run.onEach(programsDue(steps, run.stack.hosts), ({ binary, host }) => sourceOf(run, binary, host));
  const schedule = new Schedule();
  const [made, done] = [new Map<Step, Change[]>(), new Map<Step, Promise<unknown>>()];
  const supplies = new Map<Component, Promise<unknown>>();
  const ends = (earlier: Step[]): Promise<unknown>[] => earlier.flatMap((each) => done.get(each) ?? []);
  for (const [index, step] of steps.entries()) {
    const { component } = step;
    const own = steps.filter((each) => each.component === component && !each.phase.isLast);
    const after = ends(run.isFirstInstall ? waitsFor(steps, step) : steps.slice(0, index));
    if (programsDue([step], run.stack.hosts).length > 0) {
      const opened = run.isFirstInstall ? ends(own.filter(({ phase }) => phase.isFirst)) : [...after];
      const supply =
        supplies.get(component) ?? schedule.add(opened, () => bringPrograms(run, programsDue(own, run.stack.hosts)));
      supplies.set(component, supply);
      after.push(supply);
    }
    const work = async (): Promise<void> => {
      const isDue = step.changes.length > 0 || [...made.values()].some((changes) => changes.length > 0);
      // A configuration of external services alone keeps no state, and so no records.
      const { name, neededByOthers = () => ({}), identity } = component;
      const isRecorded = (): unknown => run.config[name] && run.state.get(CLUSTER_ID);
      if (isRecorded()) run.state.set(sectionKey(name), JSON.stringify(neededByOthers(run.config)));
      made.set(step, isDue ? await applyStep(run, step) : []);
      // Also with nothing to change, since the run that installed a program may not have lived to note it.
      for (const { path, version } of [...step.batches.values()].flatMap(({ binaries }) => binaries))
        run.state.set(versionKey(path), version);
      if (identity && isRecorded() && own.every((each) => made.has(each)))
        run.state.set(identityKey(name), JSON.stringify(identity(run.config)));
    };
    done.set(step, schedule.add(after, work));
  }
  await schedule.finish();
  await run.state.save();
  return steps.flatMap((step) => made.get(step) ?? []);
}
