import { ifAvailable, waitFor } from '../../async.ts';
import type { Rollout } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { Unavailable } from '../../errors.ts';
import { whyNoneToSpare, whyNotWhole } from './health.ts';
import { hostsOf, isRunning, type Job, liveAllocations, readJob } from './nomad-job.ts';

/** Time for a broker that has only just restarted to catch up, and for one that was stopped to start again. */
const SPARE_SECONDS = 20;
const RETURN_SECONDS = 300;

/** Throws unless the brokers are one cluster that can do without any one of them. */
export async function requireOneToSpare(run: Run, job: Job, seconds = SPARE_SECONDS): Promise<void> {
  const count = job.TaskGroups[0]?.Count ?? 0;
  const cure =
    'No further broker was stopped. Bring back what is down, or give the queue more replicas, then run again.';
  async function canSpareOne(): Promise<boolean> {
    const reason = (await whyNotWhole(run, count)) ?? (count >= 3 ? await whyNoneToSpare(run) : undefined);
    if (reason) throw new Unavailable(`Now ${reason}.`);
    return true;
  }
  await waitFor('a broker that can be spared', seconds, canSpareOne, cure);
}

/** For a change that restarts Docker, and with it the host's broker. */
export const sparingBrokers: Rollout = {
  async spare(run, { name }) {
    const job = run.config.rabbitmq && (await ifAvailable(readJob(run)));
    if (!job || !hostsOf(job).includes(name) || !(await liveAllocations(run)).some(isRunning)) return async () => {};
    await requireOneToSpare(run, job);
    return () => requireOneToSpare(run, job, RETURN_SECONDS);
  },
};
