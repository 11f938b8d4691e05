import { manages } from '../../../config/rule.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { WaitedOut } from '../../../engine/wait.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { rabbitmqSays } from '../../../programs/rabbitmq/messages.ts';
import { nomadOf, requireEnded } from '../../nomad/client.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from '../cluster/health.ts';
import { outlivesOne } from '../cluster/removal-rules.ts';
import { mendBrokers } from '../mend/mend.ts';
import { JOB } from '../names.ts';
import { whyUnplaced } from '../job/allocations.ts';
import { nextMove, type Observed, stopsAnother, wayBack } from './deployment-rules.ts';
import {
  type Allocation,
  asSubmitter,
  countOf,
  hostsOf,
  IMAGE_KEY,
  imageOf,
  type Job,
  lastWords,
  liveAllocations,
  readJob,
  restartsOf,
  stableJob,
} from '../job/read.ts';

/** A broker of the new version does not work. */
class BrokerFailed extends Failure {}

async function startFailure(run: Run, allocation: Allocation): Promise<Failure> {
  const { NodeName: host } = allocation;
  const message = `The broker on ${host} does not start:\n${await lastWords(run, allocation)}`;
  if (!rabbitmqSays('own name unresolved', message)) return new BrokerFailed(message);
  // The fault is the host's, so the previous job would fail as well.
  const cure = `Consul's names do not resolve on ${host}. List it under hosts, add a dns section, and run \`warrenctl apply\`.`;
  return new Failure(message, cure);
}

/** Why the brokers that were just started cannot yet be called healthy, which lets Nomad stop the next one. */
async function whyNotHealthy(run: Run, job: Job, live: Allocation[]): Promise<string | undefined> {
  const count = countOf(job);
  const serving = (await servingBrokers(run)).length;
  if (serving < count) return `${serving} of ${count} brokers take clients`;
  // With fewer than three brokers, every quorum depends on each of them.
  return (
    (await whyNotWhole(run, count)) ?? (stopsAnother(job, live) && outlivesOne(count) ? whyNoneToSpare(run) : undefined)
  );
}

/** What one deployment keeps from look to look. */
interface Memory extends Pick<Observed, 'restartsBefore'> {
  /** When a broker was last called healthy, when the last mend ended, and when anything was last amiss. */
  wentOnAt: number;
  mendedAt: number;
  troubledAt: number;
  mends: Change[];
  /** The hosts whose broker has had its second chance. */
  forgiven: Set<string>;
}

/** All is well, and only has to stay so. */
class Steady extends Unavailable {}

async function observe(run: Run, { restartsBefore, wentOnAt, mendedAt, troubledAt }: Memory): Promise<Observed> {
  const nomad = nomadOf(run);
  const [job, deployment, live] = await Promise.all([nomad.job(JOB), nomad.deployment(JOB), liveAllocations(run)]);
  if (!job || job.Stop) throw new Failure('The job was stopped by someone else.');
  if (deployment?.JobVersion !== job.Version) throw new Unavailable('Nomad has not begun');
  const own = await nomad.deploymentAllocations(deployment.ID);
  const since = (time: number): number => (Date.now() - time) / 1000;
  const [secondsWaited, secondsUnmended] = [since(wentOnAt), since(Math.max(wentOnAt, mendedAt))];
  return {
    job,
    deployment,
    live,
    own,
    restartsBefore,
    secondsWaited,
    secondsUnmended,
    secondsSteady: since(troubledAt),
  };
}

async function mend(run: Run, job: Job, memory: Memory): Promise<void> {
  try {
    if (manages(run.config, 'nomad')) await mendBrokers(run, hostsOf(job), memory.mends);
  } finally {
    memory.mendedAt = Date.now();
  }
}

/** A broker that has been mended gets one more chance. Where all are of this version, a mend cannot hide that version's fault. */
async function mayTryAgain(run: Run, { job, live }: Observed, failed: Allocation, memory: Memory): Promise<boolean> {
  if (memory.forgiven.has(failed.NodeName)) return false;
  memory.forgiven.add(failed.NodeName);
  if (!stopsAnother(job, live)) await mend(run, job, memory);
  // The mend may have ended it once more.
  memory.restartsBefore.set(failed.ID, restartsOf(failed) + 1);
  return memory.mends.some(({ name }) => name === failed.NodeName);
}

/** Makes the next move. Throws `Unavailable` unless the deployment is done, or has gone on by a broker. */
async function act(run: Run, observed: Observed, memory: Memory): Promise<'done' | 'go on'> {
  const { job, deployment, live } = observed;
  const move = nextMove(observed);
  switch (move.kind) {
    case 'ask': {
      const answer = await (move.about === 'unplaced' ? whyUnplaced(run) : whyNotHealthy(run, job, live));
      return act(run, { ...observed, [move.about]: answer ?? null }, memory);
    }
    case 'wait':
      throw new (move.isSteady ? Steady : Unavailable)(move.reason);
    case 'mend':
      await mend(run, job, memory);
      return act(run, await observe(run, memory), memory);
    case 'broker failed': {
      const failure = await startFailure(run, move.allocation);
      if (!(await mayTryAgain(run, observed, move.allocation, memory))) throw failure;
      throw new Unavailable(`${move.allocation.NodeName} starts anew`);
    }
    case 'give up':
      throw new BrokerFailed(move.message, move.cure);
    case 'go on':
      await nomadOf(run).markHealthy(deployment.ID, move.healthy);
      memory.wentOnAt = memory.troubledAt = Date.now();
      return 'go on';
    case 'done':
      // A site whose services are all external has no state folder, and gets none for this.
      if (run.state.entries().length > 0) run.state.set(IMAGE_KEY, imageOf(job) ?? '');
      return 'done';
  }
}

/**
 * Leads the job's deployment to its end. Its health is set by hand, so Nomad replaces the next broker only once this has
 * seen one whole cluster that can spare it. If warrenctl dies, the deployment waits, and the next `apply` takes it up.
 */
async function followDeployment(run: Run): Promise<void> {
  const restartsBefore = new Map((await liveAllocations(run)).map((each) => [each.ID, restartsOf(each)]));
  const now = Date.now();
  const memory: Memory = {
    restartsBefore,
    wentOnAt: now,
    mendedAt: now,
    troubledAt: now,
    mends: [],
    forgiven: new Set(),
  };
  async function look(): Promise<'done' | 'go on'> {
    try {
      return await act(run, await observe(run, memory), memory);
    } catch (error) {
      if (!(error instanceof Steady)) memory.troubledAt = Date.now();
      if (error instanceof Unavailable) run.progress.step('rabbitmq', `RabbitMQ: ${error.message.split('\n')[0]}`);
      throw error;
    }
  }
  try {
    // Each broker has a wait of its own: to stop, to pull its image, to start and to catch up.
    while ((await run.waitFor('one healthy cluster', look, { limit: 'long' })) !== 'done');
  } catch (error) {
    if (!(error instanceof WaitedOut)) throw error;
    const stuck = (await liveAllocations(run)).find(({ DeploymentStatus }) => !DeploymentStatus?.Healthy);
    throw new BrokerFailed(`${error.message}${stuck ? `\n${await lastWords(run, stuck)}` : ''}`);
  }
}

/** The same, but where a new version fails on its first broker, the last one that worked is put back. */
export async function deployOrRevert(run: Run): Promise<void> {
  try {
    await followDeployment(run);
  } catch (error) {
    if (!(error instanceof BrokerFailed)) throw error;
    const JobVersion = wayBack(...(await Promise.all([readJob(run), stableJob(run), liveAllocations(run)])));
    if (JobVersion === undefined) {
      throw new Failure(
        `${error.message}\nThe change stopped there, and no other broker is stopped for it.`,
        error.cure ?? 'Mend the cause, then run `warrenctl apply` again: it goes on from here.',
      );
    }
    run.progress.note('RabbitMQ: the change failed, so the previous job is being put back');
    try {
      await asSubmitter(run, (token) => nomadOf(run).revert(JOB, JobVersion, token));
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
  await nomadOf(run).stopJob(JOB);
  const look = async (): Promise<void> => requireEnded((await nomadOf(run).allocations(JOB)) ?? []);
  await run.waitFor('the brokers to stop', look, { limit: 'long' });
}
