import { backOff, waitFor } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { nomadApi } from '../../nomad/client.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from '../cluster/health.ts';
import { IMAGE_KEY, imageOf } from './live-image.ts';
import { JOB, TASK } from '../names.ts';
import {
  type Allocation,
  type Deployment,
  hostsOf,
  isRunning,
  type Job,
  lastWords,
  liveAllocations,
  readJob,
  restartsOf,
  scoped,
  stableJob,
  submitterToken,
} from './read.ts';

/** How long one broker may take: to stop, to pull its image, to start and to catch up. */
const STEP_SECONDS = 600;
/** How long Nomad may say that it has no place for a broker. Its clients may only just have started. */
const PLACEMENT_SECONDS = 45;
/** How long a new broker must stay healthy before the next one stops. */
const STEADY_SECONDS = 3;
const WATCHING = 'watching the new broker';
/** One failure may be a registry's or Vault's bad moment. */
const MOST_RESTARTS = 1;

/** A broker of the new version does not work. */
class BrokerFailed extends Failure {}

interface Evaluation {
  ModifyIndex: number;
  FailedTGAllocs: Record<string, Record<string, Record<string, number> | number | null>> | null;
}

async function whyUnplaced(run: Run): Promise<string | undefined> {
  const evaluations = (await readJob<Evaluation[]>(run, '/evaluations')) ?? [];
  const latest = evaluations
    .filter(({ FailedTGAllocs }) => FailedTGAllocs)
    .sort((a, b) => b.ModifyIndex - a.ModifyIndex)[0];
  const [metrics] = Object.values(latest?.FailedTGAllocs ?? {});
  const keys = (name: string): string[] => Object.keys(metrics?.[name] ?? {});
  return (
    metrics &&
    [...keys('DimensionExhausted').map((what) => `not enough ${what}`), ...keys('ConstraintFiltered')].join('; ')
  );
}

function hasFailed(allocation: Allocation, restartsBefore: number): boolean {
  return allocation.ClientStatus === 'failed' || restartsOf(allocation) > restartsBefore + MOST_RESTARTS;
}

async function startFailure(run: Run, allocation: Allocation): Promise<BrokerFailed> {
  const { NodeName: host } = allocation;
  const words = await lastWords(run, allocation);
  const cure = /epmd.error.*nxdomain/.test(words)
    ? `Consul's names do not resolve on ${host}. List it under hosts, add a dns section, and run \`warrenctl apply\`.`
    : undefined;
  return new BrokerFailed(`The broker on ${host} does not start:\n${words}`, cure);
}

export function stopsAnother(job: Job, live: Allocation[]): boolean {
  return live.some(({ JobVersion }) => JobVersion !== job.Version);
}

/** Why the brokers that were just started cannot yet be called healthy, which lets Nomad stop the next one. */
async function whyNotHealthy(run: Run, job: Job, live: Allocation[]): Promise<string | undefined> {
  const count = job.TaskGroups[0]?.Count ?? 0;
  const starting = live.find((allocation) => !isRunning(allocation));
  if (starting)
    return `${starting.NodeName}: ${starting.TaskStates?.[TASK]?.Events?.at(-1)?.DisplayMessage ?? 'starting'}`;
  const serving = (await servingBrokers(run)).length;
  if (serving < count) return `${serving} of ${count} brokers take clients`;
  // With fewer than three brokers, every quorum depends on each of them.
  return (await whyNotWhole(run, count)) ?? (stopsAnother(job, live) && count >= 3 ? whyNoneToSpare(run) : undefined);
}

/**
 * Leads the job's deployment to its end. Its health is set by hand, so Nomad replaces the next broker only once this has
 * seen one whole cluster that can spare it. If warrenctl dies, the deployment waits, and the next `apply` takes it up.
 */
async function followDeployment(run: Run): Promise<void> {
  const api = await nomadApi(run);
  const restartsBefore = new Map(
    (await liveAllocations(run)).map((allocation) => [allocation.ID, restartsOf(allocation)]),
  );
  let since = Date.now();
  let lastTrouble = Date.now();

  /** Gives what it is waiting for, or undefined at the end. */
  async function advance(): Promise<string | undefined> {
    const [job, deployment, live] = await Promise.all([
      readJob(run),
      readJob<Deployment>(run, '/deployment'),
      liveAllocations(run),
    ]);
    if (!job || job.Stop) throw new Failure('The job was stopped by someone else.');
    if (deployment?.JobVersion !== job.Version) return 'Nomad has not begun';
    if (deployment.Status === 'successful') {
      // A site whose services are all external has no state folder, and gets none for this.
      if (run.state.entries().length > 0) run.state.set(IMAGE_KEY, imageOf(job) ?? '');
      return undefined;
    }
    const own = await api.get<Allocation[]>(scoped(run, `deployment/allocations/${deployment.ID}`));
    const fresh = own.filter(
      ({ DesiredStatus, DeploymentStatus }) => DesiredStatus === 'run' && !DeploymentStatus?.Healthy,
    );
    const failed = fresh.find((allocation) => hasFailed(allocation, restartsBefore.get(allocation.ID) ?? 0));
    if (failed) throw await startFailure(run, failed);
    if (['failed', 'cancelled'].includes(deployment.Status))
      throw new BrokerFailed(`Nomad's deployment ended: ${deployment.StatusDescription}.`);
    if (live.length < (job.TaskGroups[0]?.Count ?? 0)) {
      const reason = await whyUnplaced(run);
      if (reason && Date.now() - since > PLACEMENT_SECONDS * 1000) {
        throw new BrokerFailed(
          `Nomad has no place for a broker: ${reason}.`,
          'Check the workers, or lower rabbitmq.memory and rabbitmq.cpu.',
        );
      }
      return 'Nomad is placing a broker';
    }
    const reason =
      fresh.length === 0 || !fresh.every(isRunning) ? 'a broker is starting' : await whyNotHealthy(run, job, live);
    if (reason) return reason;
    if (stopsAnother(job, live) && Date.now() - lastTrouble < STEADY_SECONDS * 1000) return WATCHING;
    const body = { DeploymentID: deployment.ID, HealthyAllocationIDs: fresh.map(({ ID }) => ID) };
    await api.call('POST', scoped(run, `deployment/allocation-health/${deployment.ID}`), body);
    since = Date.now();
    return 'Nomad is going on';
  }

  for (;;) {
    const reason = await advance().catch((error: unknown) => {
      if (error instanceof Unavailable) return error.message;
      throw error;
    });
    if (!reason) return;
    if (reason !== WATCHING) lastTrouble = Date.now();
    if (Date.now() - since > STEP_SECONDS * 1000) {
      const stuck = (await liveAllocations(run)).find(({ DeploymentStatus }) => !DeploymentStatus?.Healthy);
      throw new BrokerFailed(
        `Waited ${STEP_SECONDS} s for one healthy cluster: ${reason}${stuck ? `\n${await lastWords(run, stuck)}` : ''}`,
      );
    }
    run.progress.step('rabbitmq', `RabbitMQ: ${reason.split('\n')[0]}`);
    await backOff(since, 500);
  }
}

/**
 * The version to go back to, where that is safe. Nomad would take back the first broker first, even while a later one
 * is down, and taking back a growth would strand a member that has joined.
 */
async function wayBack(run: Run): Promise<number | undefined> {
  const [job, stable, live] = await Promise.all([readJob(run), stableJob(run), liveAllocations(run)]);
  if (!job || !stable || stable.Version === job.Version || hostsOf(stable).length !== hostsOf(job).length)
    return undefined;
  const hasSpread = live.some(
    ({ JobVersion, DeploymentStatus }) => JobVersion === job.Version && DeploymentStatus?.Healthy,
  );
  return hasSpread ? undefined : stable.Version;
}

/** The same, but where a new version fails on its first broker, the last one that worked is put back. */
export async function deployOrRevert(run: Run): Promise<void> {
  try {
    await followDeployment(run);
  } catch (error) {
    if (!(error instanceof BrokerFailed)) throw error;
    const JobVersion = await wayBack(run);
    if (JobVersion === undefined) {
      throw new Failure(
        `${error.message}\nThe change stopped there, and no other broker is stopped for it.`,
        error.cure ?? 'Mend the cause, then run `warrenctl apply` again: it goes on from here.',
      );
    }
    run.progress.note('RabbitMQ: the change failed, so the previous job is being put back');
    try {
      await (
        await nomadApi(run)
      ).call('POST', scoped(run, `job/${JOB}/revert`), { JobID: JOB, JobVersion, ...(await submitterToken(run)) });
      await followDeployment(run);
    } catch (second) {
      if (!(second instanceof Failure)) throw second;
      throw new Failure(
        `${error.message}\nThe previous job could not be put back either: ${second.message}`,
        'See `nomad job status rabbitmq`.',
      );
    }
    throw new Failure(`${error.message}\nThe change stopped there, and the previous job is back.`, error.cure);
  }
}

/** Stops every broker, and waits until they have. Their data stays on the hosts. */
export async function stopJob(run: Run): Promise<void> {
  await (await nomadApi(run)).call('DELETE', scoped(run, `job/${JOB}`));
  await waitFor('the brokers to stop', 300, async () => {
    const all = (await readJob<Allocation[]>(run, '/allocations')) ?? [];
    return !all.some(({ ClientStatus }) => ClientStatus === 'running' || ClientStatus === 'pending');
  });
}
