// Every quorum queue and stream has its replicas, on brokers that are members.
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Check } from '../../../engine/component.ts';
import { type Mender, pendingMend } from '../../../engine/loop/loop.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { Refused } from '../../../net/api.ts';
import type { ReplicatedQueue } from '../../../programs/rabbitmq/shapes.ts';
import { some } from '../../../text/words.ts';
import { erlangName, findBrokers, management } from '../cluster/management.ts';
import { evaluate, inBroker } from '../control.ts';
import { hostsOf, readJob } from '../job/read.ts';
import { PROBE_QUEUE } from '../names.ts';
import {
  decideReplicas,
  hasMajority,
  isStarting,
  nameOf,
  type Repair,
  repairsFor,
  type Replicas,
  type ReplicaStep,
} from './replica-rules.ts';

const SIZE = 'quorum_queue.continuous_membership_reconciliation.target_group_size';
const NOT_RUNNING =
  "Bring back the brokers that are down. If none is, the brokers' logs say why a replica has not started.";

/** The management API asks each queue in turn. For more than this, starting Erlang on a host takes less time. */
const MANY_QUEUES = 300;

async function readQueues(run: Run, count: number): Promise<ReplicatedQueue[]> {
  const brokers = count > MANY_QUEUES && manages(run.config, 'nomad') ? await findBrokers(run) : [];
  const open = brokers.find(({ name }) => run.stack.hosts.some((host) => host.name === name));
  const told = open && (await ifAvailable(evaluate(run, open.name, 'replicas')));
  return told || management(run).replicatedQueues();
}

async function observeReplicas(run: Run, repaired: string[] = []): Promise<Replicas> {
  const api = management(run);
  const keyOf = ({ name, vhost }: { name: string; vhost: string }): string => JSON.stringify([vhost, name]);
  const [count, listed] = await Promise.all([api.countQueues(), api.nodes()]);
  // Only RabbitMQ's own tools change a stream, and they run on the host.
  const all = (count > 0 ? await readQueues(run, count) : [])
    .filter(({ name }) => !name.startsWith(PROBE_QUEUE))
    .filter(({ type }) => type === 'quorum' || (type === 'stream' && manages(run.config, 'nomad')));
  // That list says which replicas run, but not which a stream has.
  const placed = all.some(({ type }) => type === 'stream') ? await api.placedQueues() : [];
  const members = new Map(placed.map((queue) => [keyOf(queue), queue.members]));
  const queues = all.map((queue) => ({
    ...queue,
    members: queue.members ?? members.get(keyOf(queue)) ?? queue.online,
  }));
  const nodes = listed.map(({ name, running }) => ({ name, running }));
  return { queues, nodes, size: Number(run.config.rabbitmq?.config[SIZE] ?? 3), repaired };
}

async function carryOut(run: Run, { queue, action, node }: Repair): Promise<unknown> {
  run.progress.step('rabbitmq', `RabbitMQ: ${action} a replica of ${nameOf(queue)}`);
  const { type, vhost, name } = queue;
  if (type !== 'stream') return management(run).changeReplica(queue, action, node);
  const host = (await findBrokers(run)).find((broker) => action === 'delete' || erlangName(run, broker) === node);
  return inBroker(run, host?.name ?? '', 'rabbitmq-streams', `${action}_replica`, '--vhost', vhost, '--', name, node);
}

function replicaMender(): Mender<Replicas, ReplicaStep> {
  const repaired = new Set<string>();
  return {
    name: 'replicas',
    component: 'rabbitmq',
    title: 'RabbitMQ',
    goal: 'every queue to have its replicas',
    observe: (run) => observeReplicas(run, [...repaired]),
    decide: decideReplicas,
    async act(run, { repairs }) {
      let refusal: string | undefined;
      for (const repair of repairs) {
        repaired.add(nameOf(repair.queue));
        // RabbitMQ adds replicas by itself too, and takes one change of a queue at a time. The next look tells.
        await carryOut(run, repair).catch((error: unknown) => {
          if (!(error instanceof Refused || error instanceof Unavailable)) throw error;
          refusal = `${nameOf(repair.queue)}: ${error.message}`;
        });
      }
      if (refusal) throw new Unavailable(refusal);
    },
    pause: () => sleep(2000),
  };
}

export const replicas: ApiResource = {
  kind: 'RabbitMQ',
  name: 'replicas',
  isMend: true,
  async observe(run) {
    const job = await readJob(run);
    return job && !job.Stop && hostsOf(job).length > 1 ? pendingMend(run, replicaMender(), 'well') : undefined;
  },
};

export const replicasCheck: Check = {
  id: 'rabbitmq.replicas',
  subject: 'rabbitmq',
  should: 'every quorum queue and stream should have its replicas',
  isVital: true,
  async probe(run) {
    const first = await observeReplicas(run);
    // A queue that is just being declared or deleted has no majority either.
    const { queues, nodes, size } = first.queues.every(hasMajority)
      ? first
      : await sleep(1000).then(() => observeReplicas(run));
    const stuck = queues.filter((queue) => !hasMajority(queue)).map(nameOf);
    if (stuck.length > 0) return { was: `without a majority for ${some(stuck)}`, cure: NOT_RUNNING };
    const short = repairsFor(queues, nodes, size).map(({ queue }) => nameOf(queue));
    if (short.length > 0) return { was: `short for ${some(short)}`, cure: 'Run `warrenctl apply`.', warning: true };
    const starting = queues.filter(isStarting).map(nameOf);
    return starting.length > 0
      ? { was: `without all of them running for ${some(starting)}`, cure: NOT_RUNNING, warning: true }
      : undefined;
  },
};
