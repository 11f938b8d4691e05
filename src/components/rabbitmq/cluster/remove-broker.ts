// Takes one host's broker out of the cluster for good. Each step can be done again.
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { nomadOf } from '../../nomad/client.ts';
import { deployOrRevert } from '../job/deployment.ts';
import { hostsOf, type Job, liveAllocations, pinOf, readJob, submitJob } from '../job/read.ts';
import { forgetNode } from '../control.ts';
import { type Broker, findBrokers } from './catalog.ts';
import { erlangName, management } from './management.ts';
import { type Refusal, refusalByCluster, refusalByJob, strandedQueues } from './removal-rules.ts';

async function stayingBroker(run: Run, leaving: string): Promise<Broker> {
  const broker = (await findBrokers(run)).find(({ name }) => name !== leaving);
  if (broker) return broker;
  throw new Unavailable('No other broker is registered in Consul.', 'See `nomad job status rabbitmq`.');
}

/** Throws unless the cluster can do without a host's broker. Gives the queues that have died with a dead one. */
export async function checkRemoval(
  run: Run,
  job: Job,
  name: string,
  isAlive: boolean,
  isChanging: boolean,
): Promise<string[]> {
  const refuse = (refusal: Refusal | undefined): void => {
    if (refusal)
      throw new Failure(
        `The broker on ${name} cannot be removed: ${refusal.reason}.`,
        `Nothing was changed. ${refusal.cure}`,
      );
  };
  const staying = hostsOf(job).filter((host) => host !== name);
  refuse(refusalByJob({ staying, isAlive, isChanging }));

  const api = management(run, [await stayingBroker(run, name)]);
  const running = (await api.nodes()).filter((member) => member.running).map((member) => member.name);
  const down = staying.filter((host) => !running.includes(erlangName(run, { name: host })));

  const queues = down.length > 0 ? [] : await api.placedQueues();
  const stranded = strandedQueues(queues, erlangName(run, { name }));
  refuse(refusalByCluster({ down, stranded, isAlive }));
  return stranded;
}

/** Has the others forget a broker that has stopped. The management API has no call for it. */
export async function forgetBroker(run: Run, name: string): Promise<void> {
  const asked = await run.waitFor('another broker', () => stayingBroker(run, name));
  await forgetNode(run, asked.name, erlangName(run, { name }));
}

/** Nomad keeps a silent host's place in the job. With a lower count, it would stop another broker for that one. */
function vacate(run: Run, name: string): Promise<void> {
  return run.waitFor(`Nomad to give up the broker on ${name}`, async () => {
    const left = (await liveAllocations(run)).filter(({ NodeName }) => NodeName === name);
    for (const { ID } of left) await nomadOf(run).stopAllocation(ID);
    if (left[0]) throw new Unavailable(`Its allocation is ${left[0].ClientStatus}.`);
  });
}

/** Takes hosts out of the job as it runs, so that no change that the configuration has in store comes along. */
export async function unpinBrokers(run: Run, leaving: string[]): Promise<void> {
  const names = hostsOf(await readJob(run)).filter((host) => leaving.includes(host));
  if (names.length === 0) return;
  for (const name of names) await vacate(run, name);
  await run.waitFor(`Nomad to take the job without ${listed(names)}`, async () => {
    const job = await readJob(run);
    const [group, pin] = [job?.TaskGroups[0], pinOf(job)];
    if (!job || !group || !pin) throw new Failure('The job was changed by someone else.');
    const staying = hostsOf(job).filter((host) => !names.includes(host));
    group.Count = staying.length;
    // Nomad adds this one again.
    group.Constraints = group.Constraints?.filter(({ LTarget }) => LTarget !== '${attr.nomad.version}') ?? null;
    pin.RTarget = staying.join(',');
    await submitJob(run, job);
  });
  await deployOrRevert(run);
}
