import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable, waitFor } from '../../../async.ts';
import type { Return } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import type { Host } from '../../../engine/stack.ts';
import { Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { countOf, hostsOf, type Job, readJob } from '../job/read.ts';
import { inBroker } from '../mend/control.ts';
import { takesClients } from '../mend/look.ts';
import { knownBrokers } from '../mend/survey.ts';
import { findBrokers } from './catalog.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from './health.ts';

/** Time for a broker that has only just restarted to catch up, and for one that was stopped to start again. */
const SPARE_SECONDS = 20;
const RETURN_SECONDS = 300;
/** Time for an agent that has just started to restore its tasks, or to give one up. */
const RESTORE_SECONDS = 3;
const CURE =
  'No further broker was stopped. Bring back what is down, as with `warrenctl apply rabbitmq`, or give the queue more replicas, then run again.';

/** Throws unless the brokers are one cluster that can do without any one of them. */
export async function requireOneToSpare(run: Run, job: Job, seconds = SPARE_SECONDS): Promise<void> {
  const count = countOf(job);
  async function canSpareOne(): Promise<boolean> {
    const reason = (await whyNotWhole(run, count)) ?? (count >= 3 ? await whyNoneToSpare(run) : undefined);
    if (reason) throw new Unavailable(`Now ${reason}.`);
    return true;
  }
  await waitFor('a broker that can be spared', seconds, canSpareOne, CURE);
}

/** What the hosts show of the same, which needs neither Nomad, Vault nor Consul. */
async function requireSpareOnHosts(run: Run, host: string, seconds = SPARE_SECONDS): Promise<void> {
  const brokers = await knownBrokers(run);
  async function canSpare(): Promise<boolean> {
    const down = await run.onEach(brokers, async (name) => ((await takesClients(run, name)) ? [] : [name]));
    if (down.flat().length > 0) throw new Unavailable(`Now no broker takes clients on ${listed(down.flat())}.`);
    if (brokers.length >= 3) await inBroker(run, host, 'rabbitmq-queues', 'check_if_node_is_quorum_critical');
    return true;
  }
  await waitFor('a broker that can be spared', seconds, canSpare, CURE);
}

/** A broker stops with Docker. From Nomad 1.7 it may stop with its agent too, which kills a task that it cannot restore. */
export async function sparingBrokers(run: Run, { name }: Host, services: string[]): Promise<Return | undefined> {
  if (!run.config.rabbitmq || (!services.includes('docker') && !services.includes('nomad'))) return undefined;
  // A broker that is down already is no loss, and the restart may be its cure. The port of one that hangs stays open.
  if (!(await takesClients(run, name))) return undefined;
  const [job, serving] = await Promise.all([ifAvailable(readJob(run)), ifAvailable(servingBrokers(run))]);
  if (job && !hostsOf(job).includes(name)) return undefined;
  const isListed = serving && (await ifAvailable(findBrokers(run)))?.some((broker) => broker.name === name);
  if (isListed && !serving.includes(name)) return undefined;
  const requireSpare = (seconds?: number): Promise<void> =>
    job && isListed ? requireOneToSpare(run, job, seconds) : requireSpareOnHosts(run, name, seconds);
  await requireSpare();
  return async () => {
    if (services.includes('nomad')) await sleep(RESTORE_SECONDS * 1000);
    await requireSpare(RETURN_SECONDS);
  };
}
