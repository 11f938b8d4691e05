// Every quorum queue and stream has its replicas, on brokers that are members.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Check } from '../../../engine/component.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { Refused } from '../../../net/api.ts';
import { listed, some } from '../../../text/words.ts';
import { findBrokers } from '../cluster/catalog.ts';
import type { ClusterNode } from '../cluster/health.ts';
import { apiPath, erlangName, managementApi } from '../cluster/management.ts';
import { hostsOf, readJob } from '../job/read.ts';
import { PROBE_QUEUE } from '../names.ts';
import { inBroker } from './control.ts';
import { hasMajority, isStarting, type Repair, repairsFor, type Replicated } from './replica-rules.ts';

const QUEUES =
  '/api/queues?disable_stats=true&enable_queue_totals=true&columns=name,vhost,type,members,online,arguments';
/** The list above says which replicas run, but not which a stream has. This one does. */
const MEMBERS = '/api/queues?disable_stats=true&columns=name,vhost,members';
const SIZE = 'quorum_queue.continuous_membership_reconciliation.target_group_size';
const REPAIR_SECONDS = 600;
/** A replica of a broker that has just started may be about to come online. */
const START_SECONDS = 10;
const NOT_RUNNING =
  "Bring back the brokers that are down. If none is, the brokers' logs say why a replica has not started.";

function keyOf({ name, vhost }: Replicated): string {
  return JSON.stringify([vhost, name]);
}

async function readQueues(run: Run): Promise<Replicated[]> {
  const api = await managementApi(run);
  // Only RabbitMQ's own tools change a stream, and they run on the host.
  const queues = (await api.get<Replicated[]>(QUEUES))
    .filter(({ name }) => !name.startsWith(PROBE_QUEUE))
    .filter(({ type }) => type === 'quorum' || (type === 'stream' && manages(run.config, 'nomad')));
  const recorded = queues.some(({ type }) => type === 'stream') ? await api.get<Replicated[]>(MEMBERS) : [];
  const members = new Map(recorded.map((queue) => [keyOf(queue), queue.members]));
  return queues.map((queue) => ({ members: members.get(keyOf(queue)) ?? queue.online, ...queue }));
}

async function findRepairs(run: Run, queues: Replicated[]): Promise<Repair[]> {
  if (queues.length === 0) return [];
  const nodes = await (await managementApi(run)).get<ClusterNode[]>('/api/nodes?columns=name,running');
  return repairsFor(queues, nodes, Number(run.config.rabbitmq?.config[SIZE] ?? 3));
}

function nameOf({ name, vhost }: Replicated): string {
  return `${name} in ${vhost}`;
}

async function carryOut(run: Run, { queue: { type, vhost, name }, action, node }: Repair): Promise<void> {
  if (type === 'stream') {
    const host = (await findBrokers(run)).find((broker) => action === 'delete' || erlangName(run, broker) === node);
    await inBroker(run, host?.name ?? '', 'rabbitmq-streams', `${action}_replica`, '--vhost', vhost, '--', name, node);
    return;
  }
  const path = apiPath('queues', 'quorum', vhost, name, 'replicas', action);
  await (
    await managementApi(run)
  ).demand({ method: action === 'add' ? 'POST' : 'DELETE', path, body: { node }, seconds: 120 });
}

async function repairAll(run: Run, first: Repair[]): Promise<void> {
  if (first.some(({ action }) => action === 'delete')) await sleep(START_SECONDS * 1000);
  const repaired = new Set(first.map(({ queue }) => keyOf(queue)));
  await waitFor('every queue to have its replicas', REPAIR_SECONDS, async () => {
    const queues = await readQueues(run);
    const repairs = await findRepairs(run, queues);
    let reason = '';
    for (const repair of repairs) {
      run.progress.step('rabbitmq', `RabbitMQ: ${repair.action} a replica of ${nameOf(repair.queue)}`);
      // RabbitMQ adds replicas by itself too, and takes one change of a queue at a time. The next look tells.
      await carryOut(run, repair).catch((error: unknown) => {
        if (!(error instanceof Refused || error instanceof Unavailable)) throw error;
        reason = ` ${error.message}`;
      });
    }
    const starting = queues.filter((queue) => repaired.has(keyOf(queue)) && isStarting(queue));
    const awaited = new Set([...repairs.map(({ queue }) => queue), ...starting]);
    if (awaited.size === 0) return true;
    await sleep(2000);
    throw new Unavailable(`${some([...awaited].map(nameOf))}: not yet.${reason}`);
  });
}

export const replicas: ApiResource = {
  kind: 'RabbitMQ',
  name: 'replicas',
  isMend: true,
  async observe(run) {
    const job = await readJob(run);
    if (!job || job.Stop || hostsOf(job).length < 2) return undefined;
    const repairs = await findRepairs(run, await readQueues(run));
    if (repairs.length === 0) return undefined;
    const nodes = listed([...new Set(repairs.map(({ node }) => node))]);
    const note = `of ${some(repairs.map(({ queue }) => nameOf(queue)))}, on ${nodes}`;
    return { action: 'restore', note, perform: () => repairAll(run, repairs) };
  },
};

export const replicasCheck: Check = {
  id: 'rabbitmq.replicas',
  subject: 'rabbitmq',
  should: 'every quorum queue and stream should have its replicas',
  isVital: true,
  async probe(run) {
    const first = await readQueues(run);
    // A queue that is just being declared or deleted has no majority either.
    const queues = first.every(hasMajority) ? first : await sleep(1000).then(() => readQueues(run));
    const stuck = queues.filter((queue) => !hasMajority(queue)).map(nameOf);
    if (stuck.length > 0) return { was: `without a majority for ${some(stuck)}`, cure: NOT_RUNNING };
    const short = (await findRepairs(run, queues)).map(({ queue }) => nameOf(queue));
    if (short.length > 0) return { was: `short for ${some(short)}`, cure: 'Run `warrenctl apply`.', warning: true };
    const starting = queues.filter(isStarting).map(nameOf);
    return starting.length > 0
      ? { was: `without all of them running for ${some(starting)}`, cure: NOT_RUNNING, warning: true }
      : undefined;
  },
};
