// Takes one host's broker out of the cluster for good. Each step can be done again.
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import { type Removal, removalStep, type RemovalSteps } from '../../../engine/lifecycle/parts.ts';
import { hostsRunning } from '../../../engine/listeners.ts';
import { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { unlessRefused } from '../../../net/api.ts';
import { listed } from '../../../text/words.ts';
import { isOwnJob } from '../../nomad/client.ts';
import { forgetNode } from '../control.ts';
import { stopBrokerOn } from '../job/allocations.ts';
import { deployOrRevert } from './deployment.ts';
import { hostsOf, IMAGE_KEY, isUnfinished, type Job, pinOf, readJob, submitJob } from '../job/read.ts';
import { JOB } from '../names.ts';
import { type Broker, erlangName, findBrokers, management } from '../cluster/management.ts';
import { type Refusal, refusalByCluster, refusalByJob, strandedQueues } from '../cluster/removal-rules.ts';

async function stayingBroker(run: Run, leaving: string): Promise<Broker> {
  const broker = (await findBrokers(run)).find(({ name }) => name !== leaving);
  if (broker) return broker;
  throw new Unavailable('No other broker is registered in Consul.', 'See `nomad job status rabbitmq`.');
}

/** Throws unless the cluster can do without a host's broker. Gives the queues that have died with a dead one. */
async function checkRemoval(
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
async function forgetBroker(run: Run, name: string): Promise<void> {
  const asked = await run.waitFor('another broker', () => stayingBroker(run, name));
  await forgetNode(run, asked.name, erlangName(run, { name }));
}

/** Nomad keeps a silent host's place in the job. With a lower count, it would stop another broker for that one. */
function vacate(run: Run, name: string): Promise<void> {
  return run.waitFor(`Nomad to give up the broker on ${name}`, async () => {
    const left = await stopBrokerOn(run, name);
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

async function jobsBrokers(run: Run): Promise<string[]> {
  const job = await readJob(run);
  return job?.Stop ? [] : hostsOf(job);
}

/** Refuses to take Nomad from under a broker. */
function refuseBrokers(all: string[], leaving: string[]): void {
  const brokers = all.filter((name) => leaving.includes(name));
  if (brokers.length === 0) return;
  throw new Failure(
    `RabbitMQ has a broker on ${listed(brokers)}, with its share of every queue.`,
    'Nothing was changed. `warrenctl destroy rabbitmq` stops all brokers. Where warrenctl runs Consul too, `warrenctl remove HOST` takes one out.',
  );
}

/** The broker is forgotten once it has stopped, and its place in the job goes once Consul no longer lists it. */
async function brokerSteps(run: Run, name: string, isAlive: boolean): Promise<RemovalSteps> {
  const job = manages(run.config, 'nomad') ? await readJob(run) : undefined;
  if (!job || job.Stop || !hostsOf(job).includes(name)) return {};
  // A dead broker stays in the catalog of a Consul that is not warrenctl's, and the others would never count as whole.
  if (!run.config.rabbitmq || !manages(run.config, 'consul')) refuseBrokers(hostsOf(job), [name]);
  const isChanging = await isUnfinished(run, job);
  const lost = await checkRemoval(run, job, name, isAlive, isChanging);
  const forget = removalStep('rabbitmq', 'remove', 'broker', name, () => forgetBroker(run, name));
  const note = `it had no majority without ${name}, and its messages are lost`;
  forget.changes.push(
    ...lost.map((queue) => ({ target: 'rabbitmq', action: 'lose', kind: 'queue', name: queue, note })),
  );
  const unpin = removalStep('rabbitmq', 'update', 'Nomad job', JOB, () => unpinBrokers(run, [name]));
  if (isChanging) {
    const restarts = 'also finishes the change that was under way, which restarts brokers';
    unpin.changes = unpin.changes.map((change) => ({ ...change, note: restarts }));
  }
  return { beforeStop: [forget], last: [unpin] };
}

export const rabbitmqRemoval: Removal = {
  steps: brokerSteps,
  dataKeys: [IMAGE_KEY],
  freedByStop: ['nomad.namespace'],

  async runsOn(run) {
    if (!run.config.nomad?.external) return hostsRunning(run, { job: JOB });
    const job = await readJob(run);
    return isOwnJob(job) && !job?.Stop ? hostsOf(job) : [];
  },

  async guardDestroy(run, going) {
    const { hosts, members } = run.stack;
    const stopsBrokers = hosts.length === members.length && going.includes('rabbitmq');
    if (!going.includes('nomad') || !manages(run.config, 'nomad') || stopsBrokers) return;
    const leaving = hosts.map(({ name }) => name);
    const brokers = await ifAvailable(unlessRefused(jobsBrokers(run), 403));
    refuseBrokers(brokers ?? (await hostsRunning(run, { job: JOB })), leaving);
  },
};
