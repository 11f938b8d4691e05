import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Removal, RemovalSteps } from '../../../engine/life.ts';
import { hostsRunning } from '../../../engine/listeners.ts';
import { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { unlessRefused } from '../../../net/api.ts';
import { removalStep } from '../../../removal/step.ts';
import { listed } from '../../../text/words.ts';
import { isOwnJob } from '../../nomad/client.ts';
import { IMAGE_KEY } from '../job/live-image.ts';
import { hostsOf, isUnfinished, readJob } from '../job/read.ts';
import { JOB } from '../names.ts';
import { checkRemoval, forgetBroker, unpinBrokers } from './remove-broker.ts';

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
