import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable, waitFor } from '../../../async.ts';
import type { Return } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import type { Host } from '../../../engine/stack.ts';
import { Unavailable } from '../../../errors.ts';
import { countOf, hostsOf, isRunning, type Job, liveAllocations, readJob } from '../job/read.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from './health.ts';

/** Time for a broker that has only just restarted to catch up, and for one that was stopped to start again. */
const SPARE_SECONDS = 20;
const RETURN_SECONDS = 300;
/** Time for an agent that has just started to restore its tasks, or to give one up. */
const RESTORE_SECONDS = 3;

/** Throws unless the brokers are one cluster that can do without any one of them. */
export async function requireOneToSpare(run: Run, job: Job, seconds = SPARE_SECONDS): Promise<void> {
  const count = countOf(job);
  const cure =
    'No further broker was stopped. Bring back what is down, or give the queue more replicas, then run again.';
  async function canSpareOne(): Promise<boolean> {
    const reason = (await whyNotWhole(run, count)) ?? (count >= 3 ? await whyNoneToSpare(run) : undefined);
    if (reason) throw new Unavailable(`Now ${reason}.`);
    return true;
  }
  await waitFor('a broker that can be spared', seconds, canSpareOne, cure);
}

/** A broker stops with Docker. From Nomad 1.7 it may stop with its agent too, which kills a task that it cannot restore. */
export async function sparingBrokers(run: Run, { name }: Host, services: string[]): Promise<Return | undefined> {
  if (!run.config.rabbitmq || (!services.includes('docker') && !services.includes('nomad'))) return undefined;
  const job = await ifAvailable(readJob(run));
  if (!job || !hostsOf(job).includes(name)) return undefined;
  // A broker that is down already is no loss, and the restart may be its cure.
  const live = await ifAvailable(liveAllocations(run));
  if (!live?.some((allocation) => allocation.NodeName === name && isRunning(allocation))) return undefined;
  if ((await ifAvailable(servingBrokers(run)))?.includes(name) === false) return undefined;
  await requireOneToSpare(run, job);
  return async () => {
    if (services.includes('nomad')) await sleep(RESTORE_SECONDS * 1000);
    await requireOneToSpare(run, job, RETURN_SECONDS);
  };
}
