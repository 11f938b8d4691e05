import { during } from '../../../engine/progress.ts';
import { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import type { Allocation } from '../../../programs/nomad/shapes.ts';
import { isOwnJob, nomadOf } from '../../nomad/client.ts';
import { servingBrokers, spreadLeaders } from '../cluster/health.ts';
import { requireOneToSpare } from '../cluster/spare-broker.ts';
import { countOf, hostsOf, isRunning, isUnfinished, liveAllocations, readJob, restartsOf } from '../job/read.ts';
import { TASK } from '../names.ts';

/** The brokers that run, by their hosts. */
export async function runningBrokers(run: Run): Promise<string[]> {
  const job = await readJob(run);
  if (!job || job.Stop || !isOwnJob(job)) throw new Failure('No brokers run.', 'Run `warrenctl apply`.');
  if (await isUnfinished(run, job))
    throw new Failure('A change of the brokers is under way.', 'Finish it with `warrenctl apply rabbitmq`.');
  return hostsOf(job);
}

/** One at a time, each once the cluster is whole and can spare it. A broker hands over its queues as it stops. */
export async function restartBrokersOn(run: Run, hosts: string[]): Promise<void> {
  const job = await readJob(run);
  if (!job) throw new Failure('The job was stopped by someone else.');
  for (const host of hosts) {
    await during(run.progress, host, 'restarting the broker', async () => {
      await requireOneToSpare(run, job);
      const own = async (): Promise<Allocation | undefined> =>
        (await liveAllocations(run)).find(({ NodeName }) => NodeName === host);
      const before = await own();
      if (!before) throw new Failure(`Nomad runs no broker on ${host}.`, 'Run `warrenctl apply`.');
      await nomadOf(run).restartTask(before.ID, TASK);
      async function look(): Promise<void> {
        const now = await own();
        if (!now || !isRunning(now) || (now.ID === before?.ID && restartsOf(now) === restartsOf(before)))
          throw new Unavailable('Nomad has not started it again.');
        if (!(await servingBrokers(run)).includes(host)) throw new Unavailable('It takes no clients yet.');
      }
      await run.waitFor(`the broker on ${host}`, look, {
        limit: 'long',
        cure: 'No further broker was stopped. See `warrenctl logs rabbitmq`.',
      });
      await requireOneToSpare(run, job, 'long');
    });
  }
  if (countOf(job) > 1) await spreadLeaders(run);
}
