// Takes one host's broker out of the cluster for good. Each step can be done again.
import { waitFor } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { nomadApi } from '../../nomad/client.ts';
import { deployOrRevert } from '../job/deployment.ts';
import {
  hostsOf,
  type Job,
  liveAllocations,
  pinOf,
  postAsSubmitter,
  readJob,
  scoped,
  submitterToken,
} from '../job/read.ts';
import { forgetNode } from '../mend/treat.ts';
import { type Broker, findBrokers } from './catalog.ts';
import { membersSeenBy } from './health.ts';
import { erlangName, managementApi } from './management.ts';
import { type Queue, type Refusal, refusalByCluster, refusalByJob, strandedQueues } from './removal-rules.ts';

/** Erlang takes a silent node for dead after 75 s at most. */
const NOTICE_SECONDS = 120;
const QUEUES = '/api/queues?disable_stats=true&columns=name,vhost,durable,node,members';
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

  const asked = await stayingBroker(run, name);
  const running = (await membersSeenBy(run, asked)).filter((member) => member.running).map((member) => member.name);
  const down = staying.filter((host) => !running.includes(erlangName(run, { name: host })));
  const api = await managementApi(run, [asked]);
  const queues = down.length > 0 ? [] : await api.get<Queue[]>(QUEUES);
  const stranded = strandedQueues(queues, erlangName(run, { name }));
  refuse(refusalByCluster({ down, stranded, isAlive }));
  return stranded;
}

/** Has the others forget a broker that has stopped. The management API has no call for it. */
export async function forgetBroker(run: Run, name: string): Promise<void> {
  const asked = await waitFor('another broker', NOTICE_SECONDS, () => stayingBroker(run, name));
  await forgetNode(run, asked.name, erlangName(run, { name }));
}

/** Nomad keeps a silent host's place in the job. With a lower count, it would stop another broker for that one. */
async function vacate(run: Run, name: string): Promise<true> {
  const api = await nomadApi(run);
  return waitFor(`Nomad to give up the broker on ${name}`, NOTICE_SECONDS, async () => {
    const left = (await liveAllocations(run)).filter(({ NodeName }) => NodeName === name);
    for (const { ID } of left) await api.call('POST', scoped(run, `allocation/${ID}/stop`));
    return left.length === 0;
  });
}

/** Takes hosts out of the job as it runs, so that no change that the configuration has in store comes along. */
export async function unpinBrokers(run: Run, leaving: string[]): Promise<void> {
  const names = hostsOf(await readJob(run)).filter((host) => leaving.includes(host));
  if (names.length === 0) return;
  for (const name of names) await vacate(run, name);
  await waitFor(`Nomad to take the job without ${listed(names)}`, NOTICE_SECONDS, async () => {
    const job = await readJob(run);
    const [group, pin] = [job?.TaskGroups[0], pinOf(job)];
    if (!group || !pin) throw new Failure('The job was changed by someone else.');
    const staying = hostsOf(job).filter((host) => !names.includes(host));
    group.Count = staying.length;
    // Nomad adds this one again.
    group.Constraints = group.Constraints?.filter(({ LTarget }) => LTarget !== '${attr.nomad.version}') ?? null;
    pin.RTarget = staying.join(',');
    await postAsSubmitter(run, 'jobs', { Job: { ...job, ...(await submitterToken(run)) } });
    return true;
  });
  await deployOrRevert(run);
}
