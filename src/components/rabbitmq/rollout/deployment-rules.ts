// When a deployment goes on, and when it goes back. Each is a function of what was observed, and asks nobody.
import { seriesOf } from '../../../version.ts';
import { TASK } from '../names.ts';
import { taggedVersion } from '../versions.ts';
import {
  type Allocation,
  countOf,
  type Deployment,
  hostsOf,
  imageOf,
  isRunning,
  type Job,
  restartsOf,
} from '../job/read.ts';

/** How long Nomad may say that it has no place for a broker. Its clients may only just have started. */
const PLACEMENT_SECONDS = 45;

/** How long a new broker must stay healthy before the next one stops. */
const STEADY_SECONDS = 3;

/** A deployment that waits this long may be waiting for a broker that needs a mend. */
const MEND_SECONDS = 20;
/** One failure may be a registry's or Vault's bad moment. */
const MOST_RESTARTS = 1;

function hasFailed(allocation: Allocation, restartsBefore: number): boolean {
  return allocation.ClientStatus === 'failed' || restartsOf(allocation) > restartsBefore + MOST_RESTARTS;
}

export function stopsAnother(job: Job, live: Allocation[]): boolean {
  return live.some(({ JobVersion }) => JobVersion !== job.Version);
}

/** A deployment of the job's latest version, at one moment. */
export interface Observed {
  job: Job;
  deployment: Deployment;
  /** The allocations that Nomad means to run, and those that this deployment has made. */
  live: Allocation[];
  own: Allocation[];
  /** By allocation, its restarts from before this run. */
  restartsBefore: Map<string, number>;
  /** The seconds since a broker was last called healthy, since that or a mend, and since anything was last amiss. */
  secondsWaited: number;
  secondsUnmended: number;
  secondsSteady: number;
  /** Why Nomad has no place for a broker, and why the cluster is not whole. Null for no reason; absent until asked. */
  unplaced?: string | null;
  trouble?: string | null;
}

export type Move =
  | { kind: 'done' }
  | { kind: 'mend' }
  | { kind: 'ask'; about: 'unplaced' | 'trouble' }
  /** `isSteady` says that all is well, and only has to stay so. */
  | { kind: 'wait'; reason: string; isSteady?: true }
  | { kind: 'broker failed'; allocation: Allocation }
  | { kind: 'give up'; message: string; cure?: string }
  /** Calls these allocations healthy, which lets Nomad stop the next broker. */
  | { kind: 'go on'; healthy: string[] };

function whileShort({ unplaced, secondsWaited }: Observed): Move {
  if (unplaced === undefined) return { kind: 'ask', about: 'unplaced' };
  if (!unplaced || secondsWaited <= PLACEMENT_SECONDS) return { kind: 'wait', reason: 'Nomad is placing a broker' };
  const cure = 'Check the workers, or lower rabbitmq.memory and rabbitmq.cpu.';
  return { kind: 'give up', message: `Nomad has no place for a broker: ${unplaced}.`, cure };
}

export function nextMove(observed: Observed): Move {
  const { job, deployment, live, own, restartsBefore, trouble, secondsSteady } = observed;
  if (deployment.Status === 'successful') return { kind: 'done' };
  if (observed.secondsUnmended > MEND_SECONDS) return { kind: 'mend' };
  const fresh = own.filter(
    ({ DesiredStatus, DeploymentStatus }) => DesiredStatus === 'run' && !DeploymentStatus?.Healthy,
  );
  const failed = fresh.find((allocation) => hasFailed(allocation, restartsBefore.get(allocation.ID) ?? 0));
  if (failed) return { kind: 'broker failed', allocation: failed };
  if (['failed', 'cancelled'].includes(deployment.Status))
    return { kind: 'give up', message: `Nomad's deployment ended: ${deployment.StatusDescription}.` };
  if (live.length < countOf(job)) return whileShort(observed);
  if (fresh.length === 0 || !fresh.every(isRunning)) return { kind: 'wait', reason: 'a broker is starting' };
  const starting = live.find((allocation) => !isRunning(allocation));
  if (starting) {
    const event = starting.TaskStates?.[TASK]?.Events?.at(-1)?.DisplayMessage ?? 'starting';
    return { kind: 'wait', reason: `${starting.NodeName}: ${event}` };
  }
  if (trouble === undefined) return { kind: 'ask', about: 'trouble' };
  if (trouble) return { kind: 'wait', reason: trouble };
  if (stopsAnother(job, live) && secondsSteady < STEADY_SECONDS)
    return { kind: 'wait', reason: 'watching the new broker', isSteady: true };
  return { kind: 'go on', healthy: fresh.map(({ ID }) => ID) };
}

/**
 * The version to go back to, where that is safe. Nomad would take back the first broker first, even while a later one
 * is down, and taking back a growth would strand a member that has joined.
 */
export function wayBack(job: Job | undefined, stable: Job | undefined, live: Allocation[]): number | undefined {
  if (!job || !stable || stable.Version === job.Version || hostsOf(stable).length !== hostsOf(job).length)
    return undefined;
  // A later series migrates a broker's data as it starts.
  const [from, to] = [stable, job].map((each) => taggedVersion(imageOf(each) ?? ''));
  if (from && to && seriesOf(from) !== seriesOf(to)) return undefined;
  const hasSpread = live.some(
    ({ JobVersion, DeploymentStatus }) => JobVersion === job.Version && DeploymentStatus?.Healthy,
  );
  return hasSpread ? undefined : stable.Version;
}
