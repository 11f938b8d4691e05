import { Failure, Unavailable } from '../errors.ts';
import { parseListeners, parseSurvey, type Survey, surveyFunctions } from '../host/survey.ts';
import { NotReady, Refused } from '../net/api.ts';
import { recalling, stopRecalling } from '../net/recall.ts';
import { type Batch, buildBatch } from './batch.ts';
import { type Component, isHostPhase } from './component.ts';
import { unifiedDiff } from './diff.ts';
import type { KnownListeners } from './listeners.ts';
import { requireQuorums } from './membership/loss.ts';
import { observeBatches } from './observe.ts';
import { type Obstacle, Obstructed } from './obstacles.ts';
import { findObstacles, surveyLine } from './preflight/index.ts';
import { during } from './progress.ts';
import type { ApiResource, Change, Pending } from './resources.ts';
import type { Run } from './run.ts';
import { type Host, namesOf } from './stack.ts';
import type { Step } from './step.ts';
import { WaitedOut } from './wait.ts';

/** What one host said. */
interface Reading {
  host: Host;
  changes: Map<Step, Change[]>;
  obstacles: Obstacle[];
  survey?: Survey;
}

export async function describePending(
  target: string,
  { kind, name }: ApiResource,
  pending: Pending,
): Promise<Change[]> {
  const { action, before, after, note, irreversible, changes } = pending;
  const diff = after === undefined ? undefined : await unifiedDiff(name, before, after);
  return changes ?? [{ target, action, kind, name, diff, note, irreversible }];
}

/** Reads one host in one round trip. Its survey comes along if it has changes, and else its listeners if they are wanted. */
async function planHost(run: Run, steps: Step[], host: Host, listeners?: KnownListeners): Promise<Reading> {
  const batches = new Map<Step, Batch>();
  for (const step of steps) {
    if (!isHostPhase(step.phase) || !step.phase.hosts.includes(host)) continue;
    const batch = await buildBatch(run, step.component, step.phase.resources(host));
    step.batches.set(host.name, batch);
    batches.set(step, batch);
  }
  if (batches.size === 0) return { host, changes: new Map(), obstacles: [] };
  const listens = steps.some(({ component }) => component.requires?.(run.stack, host));
  const otherwise = listeners ? 'print_listeners' : ':';
  const survey = `${surveyFunctions(run.stack.render)}\nif $has_reported; then ${surveyLine(run, steps, host)}; else ${otherwise}; fi`;
  const last = `expect_packages\n${listens ? survey : ''}`;
  const { changes, obstacles, ending } = await observeBatches(run, host.name, [...batches.values()], last);
  if (listens) listeners?.set(host.name, Promise.resolve(parseListeners(ending)));
  const bySteps = new Map([...batches.keys()].map((step, index) => [step, changes[index] ?? []]));
  return { host, changes: bySteps, obstacles, survey: parseSurvey(ending) };
}

type Observation = { resource: ApiResource; found: Pending | Failure | undefined };

function observe(run: Run, resource: ApiResource): Promise<Observation['found']> {
  return resource.observe(run).catch((error: unknown) => {
    if (error instanceof Unavailable || error instanceof Refused) return error;
    throw error;
  });
}

/** The service may have started while the hosts were read, or just before. */
async function afterElection(run: Run, { resource, found }: Observation): Promise<Observation['found']> {
  if (!(found instanceof Unavailable)) return found;
  async function look(): Promise<Observation['found']> {
    const latest = await observe(run, resource);
    if (latest instanceof NotReady) throw latest;
    return latest;
  }
  return run.waitFor(`${resource.kind} ${resource.name}`, look, { limit: 'glance' }).catch((error: unknown) => {
    if (error instanceof WaitedOut) return new NotReady(error.message, error.cure);
    throw error;
  });
}

/**
 * Adds what the services would change to the steps. Gives the failure of a service that no change is about to mend. What a
 * service refuses before its upgrade may be written for its next version, and is asked again after it.
 */
async function planServices(run: Run, steps: Step[], observations: Observation[][]): Promise<Failure | undefined> {
  let changesSoFar = 0;
  let awaitsToken = false;
  let awaitsUpgrade = false;
  for (const [index, step] of steps.entries()) {
    const target = step.component.name;
    for (const observation of observations[index] ?? []) {
      const { resource } = observation;
      const isFirstChange = changesSoFar + step.changes.length === 0;
      const found = isFirstChange ? await afterElection(run, observation) : observation.found;
      if (found instanceof Refused && !awaitsUpgrade && !(awaitsToken && found.status === 403)) return found;
      if (found && resource.makesToken) awaitsToken = true;
      if (found instanceof Failure) {
        // A service that cannot be asked is no fault if an earlier change is about to bring it up.
        if (isFirstChange) return found;
        if (resource.onlyGuards || resource.isMend) continue;
        const [{ kind, name }, note] = [resource, 'compared once earlier steps have run'];
        step.changes.push({ target, action: 'ensure', kind, name, note, ...resource.foresee?.(run) });
      } else if (found) step.changes.push(...(await describePending(target, resource, found)));
    }
    changesSoFar += step.changes.length;
    awaitsUpgrade ||= step.changes.some(({ kind, action }) => kind === 'binary' && action === 'update');
  }
  return undefined;
}

/**
 * Compares every resource with what is there, and throws every obstacle at once. Changes nothing.
 * Where checks follow, `listeners` is given each host's, which saves them a round trip.
 */
export async function planSteps(run: Run, components: Component[], listeners?: KnownListeners): Promise<Step[]> {
  const steps = components
    .flatMap((component) =>
      component.phases(run.stack).map((phase): Step => ({ component, phase, changes: [], batches: new Map() })),
    )
    .sort((a, b) => Number(a.phase.isLast ?? false) - Number(b.phase.isLast ?? false));
  const [readings, observations] = await recalling(() => {
    const ofHosts = run.onEach(run.stack.hosts, (host) =>
      during(run.progress, host.name, 'reading', () => planHost(run, steps, host, listeners)),
    );
    const ofServices = run.onEach(steps, ({ phase }) => {
      const resources = isHostPhase(phase) ? [] : phase.resources.filter(({ followsUp }) => !followsUp);
      return run.onEach(resources, async (resource) => ({ resource, found: await observe(run, resource) }));
    });
    // The services would take long to say that they have no leader.
    const ofQuorums = requireQuorums(run, namesOf(components));
    // What a service refuses may only follow from an edit that a host reports: a renamed host looks like a dropped one.
    async function throwCause(error: unknown): Promise<never> {
      const edits = (await ofHosts).flatMap(({ obstacles }) => obstacles.filter(({ id }) => id === 'identity.changed'));
      throw edits.length > 0 ? new Obstructed(edits) : error;
    }
    return Promise.all([ofHosts, ofServices.catch(throwCause), ofQuorums.catch(throwCause)]);
  }).finally(stopRecalling);
  for (const [step, changes] of readings.flatMap((reading) => [...reading.changes])) step.changes.push(...changes);
  const stuck = await planServices(run, steps, observations);

  const surveys = new Map(readings.flatMap(({ host, survey }) => (survey ? [[host.name, survey]] : [])));
  const obstacles = [
    ...readings.flatMap((reading) => reading.obstacles),
    ...(await findObstacles(run, components, { steps, surveys, isStuck: stuck instanceof Unavailable })),
  ];
  if (obstacles.length > 0) throw new Obstructed(obstacles);
  if (stuck) throw stuck;
  return steps;
}
