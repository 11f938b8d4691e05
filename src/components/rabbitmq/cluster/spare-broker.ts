import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable } from '../../../async.ts';
import type { Return, Run } from '../../../engine/run.ts';
import type { Host } from '../../../engine/stack.ts';
import type { Patience } from '../../../engine/wait.ts';
import { Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { countOf, hostsOf, type Job, readJob } from '../job/read.ts';
import { inBroker, takesClients } from '../control.ts';
import { knownBrokers } from '../known-brokers.ts';
import { findBrokers } from './management.ts';
import { servingBrokers, whyNoneToSpare, whyNotWhole } from './health.ts';
import { outlivesOne } from './removal-rules.ts';

/** Time for an agent that has just started to restore its tasks, or to give one up. */
const RESTORE_SECONDS = 3;
const CURE =
  'No further broker was stopped. Bring back what is down, as with `warrenctl apply rabbitmq`, or give the queue more replicas, then run again.';
const WHAT = 'a broker that can be spared';

/** Throws unless the brokers are one cluster that can do without any one of them. One may first have to catch up. */
export function requireOneToSpare(run: Run, job: Job, limit: Patience['limit'] = 'brief'): Promise<void> {
  const count = countOf(job);
  async function look(): Promise<void> {
    const reason = (await whyNotWhole(run, count)) ?? (outlivesOne(count) ? await whyNoneToSpare(run) : undefined);
    if (reason) throw new Unavailable(`Now ${reason}.`);
  }
  return run.waitFor(WHAT, look, { limit, cure: CURE });
}

/** What the hosts show of the same, which needs neither Nomad, Vault nor Consul. */
async function requireSpareOnHosts(run: Run, host: string, limit: Patience['limit']): Promise<void> {
  const brokers = await knownBrokers(run);
  async function look(): Promise<void> {
    const down = await run.onEach(brokers, async (name) => ((await takesClients(run, name)) ? [] : [name]));
    if (down.flat().length > 0) throw new Unavailable(`Now no broker takes clients on ${listed(down.flat())}.`);
    if (outlivesOne(brokers.length)) await inBroker(run, host, 'rabbitmq-queues', 'check_if_node_is_quorum_critical');
  }
  await run.waitFor(WHAT, look, { limit, cure: CURE });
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
  const requireSpare = (limit: Patience['limit']): Promise<void> =>
    job && isListed ? requireOneToSpare(run, job, limit) : requireSpareOnHosts(run, name, limit);
  await requireSpare('brief');
  return async () => {
    if (services.includes('nomad')) await sleep(RESTORE_SECONDS * 1000);
    await requireSpare('long');
  };
}
