import { backOff, waitFor } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { nomadApi } from '../../nomad/client.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from '../cluster/health.ts';
import { mendBrokers } from '../mend/mend.ts';
import { JOB } from '../names.ts';
import { whyUnplaced } from './allocations.ts';
import { type Move, nextMove, type Observed, stopsAnother, wayBack } from './deployment-rules.ts';
import { IMAGE_KEY, imageOf } from './live-image.ts';
import {
  type Allocation,
  countOf,
  type Deployment,
  hostsOf,
  type Job,
  lastWords,
  liveAllocations,
  postAsSubmitter,
  readJob,
  restartsOf,
  scoped,
  stableJob,
  submitterToken,
} from './read.ts';

/** How long one broker may take: to stop, to pull its image, to start and to catch up. */
const STEP_SECONDS = 600;
/** A deployment that waits this long may be waiting for a broker that needs a mend. */
const MEND_SECONDS = 20;
/** A broker of the new version does not work. */
class BrokerFailed extends Failure {}

async function startFailure(run: Run, allocation: Allocation): Promise<Failure> {
  const { NodeName: host } = allocation;
  const message = `The broker on ${host} does not start:\n${await lastWords(run, allocation)}`;
  if (!/epmd.error.*nxdomain/.test(message)) return new BrokerFailed(message);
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
  let lastMend = Date.now();
  const mends: Change[] = [];
  const forgiven = new Set<string>();

  async function mend(job: Job): Promise<void> {
    if (manages(run.config, 'nomad'))
      await mendBrokers(run, hostsOf(job), mends).finally(() => (lastMend = Date.now()));
  }

  /** A broker that has been mended gets one more chance. Where all are of this version, a mend cannot hide that version's fault. */
  async function mayTryAgain(job: Job, live: Allocation[], failed: Allocation): Promise<boolean> {
    const { ID, NodeName } = failed;
    if (forgiven.has(NodeName)) return false;
    forgiven.add(NodeName);
    if (!stopsAnother(job, live)) await mend(job);
    // The mend may have ended it once more.
    restartsBefore.set(ID, restartsOf(failed) + 1);
    return mends.some(({ name }) => name === NodeName);
  }

  async function observe(): Promise<Move> {
    const [job, deployment, live] = await Promise.all([
      readJob(run),
      readJob<Deployment>(run, '/deployment'),
      liveAllocations(run),
    ]);
    if (!job || job.Stop) throw new Failure('The job was stopped by someone else.');
    if (deployment?.JobVersion !== job.Version) return { kind: 'wait', reason: 'Nomad has not begun' };
    if (Date.now() - Math.max(since, lastMend) > MEND_SECONDS * 1000) await mend(job);
    const own = await api.get<Allocation[]>(scoped(run, `deployment/allocations/${deployment.ID}`));
    const decide = (answer: Pick<Observed, 'unplaced' | 'trouble'> = {}): Move => {
      const [secondsWaited, secondsSteady] = [(Date.now() - since) / 1000, (Date.now() - lastTrouble) / 1000];
      return nextMove({ job, deployment, live, own, restartsBefore, secondsWaited, secondsSteady, ...answer });
    };
    let move = decide();
    if (move.kind === 'ask') {
      const answer = await (move.about === 'unplaced' ? whyUnplaced(run) : whyNotHealthy(run, job, live));
      move = decide({ [move.about]: answer ?? null });
    }
    // A site whose services are all external has no state folder, and gets none for this.
    if (move.kind === 'done' && run.state.entries().length > 0) run.state.set(IMAGE_KEY, imageOf(job) ?? '');
    if (move.kind === 'broker failed') {
      const failure = await startFailure(run, move.allocation);
      if (!(await mayTryAgain(job, live, move.allocation))) throw failure;
      return { kind: 'wait', reason: `${move.allocation.NodeName} starts anew` };
    }
    if (move.kind === 'give up') throw new BrokerFailed(move.message, move.cure);
    if (move.kind !== 'go on') return move;
    const body = { DeploymentID: deployment.ID, HealthyAllocationIDs: move.healthy };
    await api.call('POST', scoped(run, `deployment/allocation-health/${deployment.ID}`), body);
    since = Date.now();
    return { kind: 'wait', reason: 'Nomad is going on' };
  }

  for (;;) {
    const move = await observe().catch((error: unknown): Move => {
      if (error instanceof Unavailable) return { kind: 'wait', reason: error.message };
      throw error;
    });
    if (move.kind !== 'wait') return;
    const { reason, isSteady } = move;
    if (!isSteady) lastTrouble = Date.now();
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
      await postAsSubmitter(run, `job/${JOB}/revert`, { JobID: JOB, JobVersion, ...(await submitterToken(run)) });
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
