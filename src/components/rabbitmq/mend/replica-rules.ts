// Which replica a queue should gain or lose next. Each is a function of what was observed.
import { type Cause, decideBy, type Decision, type Rules, type Step } from '../../../engine/loop/decision.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { ReplicatedQueue as Replicated } from '../../../programs/rabbitmq/shapes.ts';
import { listed, some } from '../../../text/words.ts';

/** A replica of a broker that has just started may be about to come online. */
const START_SECONDS = 10;

export interface Replicas {
  queues: Replicated[];
  nodes: { name: string; running: boolean }[];
  /** The replicas of a queue that was declared with no number. */
  size: number;
  /** The queues that this mend has changed, by `nameOf`. */
  repaired: string[];
}

export interface Repair {
  queue: Replicated;
  action: 'add' | 'delete';
  node: string;
}

export function hasMajority({ members = [], online = members }: Replicated): boolean {
  return members.length === 0 || online.length >= quorumOf(members.length);
}

/** RabbitMQ starts a stream's replicas by itself, and all of them anew whenever one is added or deleted. */
export function isStarting({ type, members = [], online = members }: Replicated): boolean {
  return type === 'stream' && members.some((node) => !online.includes(node));
}

/** As many as it was declared with, or else `size`. */
function wantedBy({ type, arguments: declared = {} }: Replicated, size: number): number {
  if (type === 'stream') return Number(declared['x-initial-cluster-size'] ?? size);
  return Number(declared['x-quorum-initial-group-size'] ?? size);
}

/** At most one for each queue. While a broker is down, nothing is moved: it may be back soon, with its data. */
export function repairsFor(queues: Replicated[], nodes: { name: string; running: boolean }[], size: number): Repair[] {
  if (!nodes.every(({ running }) => running)) return [];
  const load = new Map(nodes.map(({ name }) => [name, queues.filter(({ members }) => members?.includes(name)).length]));
  return queues.flatMap((queue): Repair[] => {
    const { type, members = [], online = members } = queue;
    if (type !== 'stream' && !hasMajority(queue)) return [];
    const dead = members.find((node) => (type === 'stream' ? !load.has(node) : !online.includes(node)));
    if (dead) return [{ queue, action: 'delete', node: dead }];
    if (members.length === 0 || members.length >= wantedBy(queue, size)) return [];
    const [node, count = 0] =
      [...load].filter(([name]) => !members.includes(name)).toSorted(([, a], [, b]) => a - b)[0] ?? [];
    if (node === undefined) return [];
    load.set(node, count + 1);
    return [{ queue, action: 'add', node }];
  });
}

export type ReplicaStep = Step & { repairs: Repair[] };

export function nameOf({ name, vhost }: Replicated): string {
  return `${name} in ${vhost}`;
}

function notYet(queues: Replicated[]): Cause {
  const cure = "If every broker is up, the brokers' logs say why a replica has not started.";
  return { id: 'replicas.short', component: 'rabbitmq', message: `${some(queues.map(nameOf))}: not yet.`, cure };
}

const REPLICA_RULES: Rules<Replicas, ReplicaStep> = {
  'a queue lacks a replica, or has a dead one'({ queues, nodes, size }) {
    const repairs = repairsFor(queues, nodes, size);
    if (repairs.length === 0) return false;
    const short = repairs.map(({ queue }) => queue);
    const note = `of ${some(short.map(nameOf))}, on ${listed([...new Set(repairs.map(({ node }) => node))])}`;
    const changes = [{ target: 'rabbitmq', action: 'restore', kind: 'RabbitMQ', name: 'replicas', note }];
    const deletes = repairs.some(({ action }) => action === 'delete');
    const step = deletes ? { id: 'delete', afterSeconds: START_SECONDS } : { id: 'add' };
    return { steps: [{ ...step, changes, repairs }], cause: notYet(short) };
  },

  'a stream is starting its new replicas'({ queues, repaired }) {
    const starting = queues.filter((queue) => repaired.includes(nameOf(queue)) && isStarting(queue));
    return starting.length > 0 && { cause: notYet(starting) };
  },
};

export function decideReplicas(seen: Replicas): Decision<ReplicaStep> {
  return decideBy(REPLICA_RULES, [seen]);
}
