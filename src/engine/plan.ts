import { backOff } from '../async.ts';
import { Failure, Unavailable } from '../errors.ts';
import { NotReady, Refused } from '../net/api.ts';
import { type Batch, buildBatch, observeBatches } from './batch.ts';
import { type ApiPhase, type Component, isHostPhase, type Phase } from './component.ts';
import { unifiedDiff } from './diff.ts';
import { type Obstacle, Obstructed } from './obstacles.ts';
import { during } from './progress.ts';
import type { ApiResource, Change, Pending } from './resources.ts';
import type { Run } from './run.ts';

/** A phase, and what it was found to change. */
export interface Step {
  component: Component;
  phase: Phase;
  changes: Change[];
  /** For a host phase, the batch that each host was measured against. */
  batches: Map<string, Batch>;
}

export async function describePending(target: string, { kind, name }: ApiResource, pending: Pending): Promise<Change> {
  const diff = pending.after === undefined ? undefined : await unifiedDiff(name, pending.before, pending.after);
  return { target, action: pending.action, kind, name, diff, note: pending.note };
}

async function planHosts(run: Run, steps: Step[]): Promise<Obstacle[]> {
  const found = await run.onEach(run.stack.hosts, (host) =>
    during(run.progress, host.name, 'reading', async () => {
      const batches = new Map<Step, Batch>();
      for (const step of steps) {
        if (!isHostPhase(step.phase) || !step.phase.hosts.includes(host)) continue;
        const batch = await buildBatch(run, step.component, step.phase.resources(host));
        step.batches.set(host.name, batch);
        batches.set(step, batch);
      }
      if (batches.size === 0) return { steps: [], changes: [], obstacles: [] };
      return { steps: [...batches.keys()], ...(await observeBatches(run, host.name, [...batches.values()])) };
    }),
  );
  for (const own of found) own.steps.forEach((step, index) => step.changes.push(...(own.changes[index] ?? [])));
  return found.flatMap(({ obstacles }) => obstacles);
}

type Observation = { resource: ApiResource; found: Pending | Failure | undefined };

/** How long a plan waits for a service that a killed run has only just started. */
const ELECTION_SECONDS = 10;

function observe(run: Run, resource: ApiResource): Promise<Observation['found']> {
  return resource.observe(run).catch((error: unknown) => {
    if (error instanceof Unavailable || (error instanceof Refused && error.status === 403)) return error;
    throw error;
  });
}

function observeAll(run: Run, phase: ApiPhase): Promise<Observation[]> {
  return run.onEach(phase.resources, async (resource) => ({ resource, found: await observe(run, resource) }));
}

async function afterElection(run: Run, { resource, found }: Observation): Promise<Observation['found']> {
  const start = Date.now();
  let latest = found;
  while (latest instanceof NotReady && Date.now() - start < ELECTION_SECONDS * 1000) {
    await backOff(start);
    latest = await observe(run, resource);
  }
  return latest;
}

/** Adds what the services would change to the steps. A service that is away counts only where nothing is about to start it. */
async function planServices(run: Run, steps: Step[], observations: Observation[][]): Promise<void> {
  let changesSoFar = 0;
  let awaitsToken = false;
  for (const [index, step] of steps.entries()) {
    for (const observation of observations[index] ?? []) {
      const { resource } = observation;
      const isFirstChange = changesSoFar + step.changes.length === 0;
      const found = isFirstChange ? await afterElection(run, observation) : observation.found;
      if (found instanceof Refused && !awaitsToken) throw found;
      if (found && resource.makesToken) awaitsToken = true;
      if (found instanceof Failure) {
        // A service that cannot be asked is no fault if an earlier change is about to bring it up.
        if (isFirstChange) throw found;
        if (resource.onlyGuards) continue;
        const { kind, name } = resource;
        step.changes.push({
          target: step.component.name,
          action: 'ensure',
          kind,
          name,
          note: 'compared once earlier steps have run',
        });
      } else if (found) step.changes.push(await describePending(step.component.name, resource, found));
    }
    changesSoFar += step.changes.length;
  }
}

/** Compares every resource with what is there, and throws every obstacle at once. Changes nothing. */
export async function planSteps(run: Run, components: Component[]): Promise<Step[]> {
  const steps: Step[] = components.flatMap((component) =>
    component.phases(run.stack).map((phase) => ({ component, phase, changes: [], batches: new Map() })),
  );
  const [onHosts, observations] = await Promise.all([
    planHosts(run, steps),
    run.onEach(steps, async ({ phase }) => (isHostPhase(phase) ? [] : observeAll(run, phase))),
  ]);
  await planServices(run, steps, observations);
  const others = await run.onEach(components, async (component) => {
    const changes = steps.flatMap((step) => (step.component === component ? step.changes : []));
    return changes.length > 0 ? ((await component.obstacles?.(run, changes)) ?? []) : [];
  });
  const obstacles = [...onHosts, ...others.flat()];
  if (obstacles.length > 0) throw new Obstructed(obstacles);
  return steps;
}
