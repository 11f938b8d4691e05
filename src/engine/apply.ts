import { waitFor } from '../async.ts';
import { Failure } from '../errors.ts';
import { applyHosts, sourceOf } from './apply-hosts.ts';
import { binariesOf } from './batch.ts';
import { type ApiPhase, type Component, type HostPhase, isHostPhase } from './component.ts';
import { unlessHopeless } from './diagnosis/watch.ts';
import { recordIdentity } from './identity.ts';
import { forgetListeners } from './listeners.ts';
import { Obstructed } from './obstacles.ts';
import { describePending, type Step } from './plan.ts';
import { stillUnreachable } from './preflight/index.ts';
import { during } from './progress.ts';
import type { Change } from './resources.ts';
import { addressKey, type Run } from './run.ts';

/** How long a service that was just started may take to elect a leader and answer. */
export const READY_SECONDS = 120;

/** Downloads come first, so that one that is refused leaves every host untouched. */
async function fetchBinaries(run: Run, steps: Step[]): Promise<void> {
  const needed = steps.flatMap(({ batches, changes }) =>
    run.stack.hosts.flatMap((host) => {
      const batch = batches.get(host.name);
      const own = changes.filter(({ target }) => target === host.name);
      return batch ? binariesOf(batch, own).map((binary) => ({ binary, host })) : [];
    }),
  );
  await run.onEach(needed, ({ binary, host }) => sourceOf(run, binary, host));
}

async function applyApi(run: Run, component: Component, phase: ApiPhase): Promise<Change[]> {
  const target = component.name;
  const changes: Change[] = [];
  for (const resource of phase.resources) {
    // Each try observes anew, so a request whose answer was lost is never blindly sent again.
    const ensure = (): Promise<true> =>
      waitFor(`${resource.kind} ${resource.name}`, READY_SECONDS, async () => {
        const pending = await resource.observe(run);
        if (!pending) return true;
        run.progress.step(target, `${phase.title}: ${pending.action} ${resource.kind} ${resource.name}`);
        await run.state.save();
        run.hasChanged = true;
        await pending.perform();
        await run.state.save();
        changes.push(...(await describePending(target, resource, { ...pending, after: undefined })));
        return true;
      });
    await unlessHopeless(run, resource.isMend ? [] : [component], ensure);
  }
  return changes;
}

async function applyOrRescue(run: Run, step: Step, phase: HostPhase): Promise<Change[]> {
  try {
    return await applyHosts(run, step, phase);
  } catch (error) {
    const mended = error instanceof Failure ? ((await phase.rescue?.(run)) ?? []) : [];
    if (mended.length === 0) throw error;
    // The other hosts may have been changed meanwhile, so the plan holds for none.
    for (const { name } of phase.hosts) run.disturbed.add(name);
    return [...mended, ...(await applyOrRescue(run, step, { ...phase, rescue: undefined }))];
  }
}

/** Carries out a plan, phase by phase, and gives what was changed. Secrets reach the disk before anything uses them. */
export async function applySteps(run: Run, steps: Step[]): Promise<Change[]> {
  if (steps.some(({ component, batches }) => component.holdsKeys && batches.size > 0)) {
    for (const { name, address } of run.stack.hosts) run.state.set(addressKey(name), address);
  }
  await fetchBinaries(run, steps);
  const changes: Change[] = [];
  for (const step of steps) {
    const { component, phase } = step;
    const previous = steps[steps.indexOf(step) - 1]?.component;
    if (previous && previous !== component) recordIdentity(run, previous);
    if (changes.length === 0 && step.changes.length === 0) continue;
    const made = isHostPhase(phase)
      ? await applyOrRescue(run, step, phase)
      : await during(run.progress, component.name, phase.title, () => applyApi(run, component, phase));
    if (made.length > 0)
      run.progress.note(`${phase.title}: ${made.length} ${made.length === 1 ? 'change' : 'changes'}`);
    changes.push(...made);
    forgetListeners(run);
    const closed =
      isHostPhase(phase) && phase.opensPorts && made.length > 0 ? await stillUnreachable(run, component) : [];
    if (closed.length > 0) throw new Obstructed(closed, false);
  }
  for (const { component } of steps) recordIdentity(run, component);
  await run.state.save();
  return changes;
}
