// Which replica a queue should gain or lose next. Each is a function of what was observed.
import { quorumOf } from '../../../engine/quorum-rules.ts';

export interface Replicated {
  name: string;
  vhost: string;
  type: string;
  members?: string[];
  online?: string[];
  arguments?: Record<string, unknown>;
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
