import { setTimeout as sleep } from 'node:timers/promises';
import { PROBE_QUEUE } from '../components/rabbitmq/names.ts';
import { quorumOf } from '../engine/quorum-rules.ts';
import { Unavailable, UsageFailure } from '../errors.ts';
import { Management } from '../programs/rabbitmq/management.ts';
import type { Project } from '../project/project.ts';
import type { Access } from './visit/access-file.ts';
import { withVisit } from './visit/index.ts';
import { managementOn, type VisitOptions } from './visit/visit.ts';

/** The counts lag by a few seconds. They are absent for a queue that is new or down. */
export interface Queue {
  virtualHost: string;
  name: string;
  type: string;
  /** Its messages that wait, and those that a consumer has and has not acknowledged. */
  ready?: number;
  unacknowledged?: number;
  consumers?: number;
  /** Messages a second. */
  publishRate: number;
  deliverRate: number;
  replicas: number;
  replicasOnline: number;
  problem?: (typeof PROBLEMS)[number];
}

/** The worst first. */
const PROBLEMS = ['down', 'no consumer', 'replica down'] as const;
const WATCH_MS = 5000;

export interface QueuesOptions extends VisitOptions {
  /** Hears the list now and every five seconds, until `signal` ends it. A failure on the way is heard as its message. */
  watch?(queues: Queue[] | string): void;
  signal?: AbortSignal;
}

type Listed = Awaited<ReturnType<Management['busyQueues']>>[number];

function queueOf({
  vhost,
  name,
  type,
  state,
  members,
  online,
  consumers,
  message_stats: rates,
  ...counts
}: Listed): Queue {
  const isUp = !['down', 'stopped', 'crashed', 'minority'].includes(state ?? '');
  const replicas = members?.length ?? 1;
  const replicasOnline = online?.length ?? (isUp ? replicas : 0);
  // A stream keeps the messages that were read.
  const isNeglected = type !== 'stream' && consumers === 0 && (counts.messages_ready ?? 0) > 0;
  const problems = [!isUp || replicasOnline < quorumOf(replicas), isNeglected, replicasOnline < replicas];
  return {
    virtualHost: vhost,
    name,
    type,
    ready: counts.messages_ready,
    unacknowledged: counts.messages_unacknowledged,
    consumers,
    publishRate: rates?.publish_details?.rate ?? 0,
    deliverRate: rates?.deliver_get_details?.rate ?? 0,
    replicas,
    replicasOnline,
    problem: PROBLEMS.find((_, index) => problems[index]),
  };
}

function worstFirst(a: Queue, b: Queue): number {
  const rank = ({ problem }: Queue): number => (problem ? PROBLEMS.indexOf(problem) : PROBLEMS.length);
  const backlog = ({ type, ready = 0, unacknowledged = 0 }: Queue): number =>
    type === 'stream' ? 0 : ready + unacknowledged;
  return (
    rank(a) - rank(b) ||
    backlog(b) - backlog(a) ||
    (`${a.virtualHost} ${a.name}` < `${b.virtualHost} ${b.name}` ? -1 : 1)
  );
}

/** Each queue's backlog, consumers, rates and replicas, the worst first. */
export function queues(source: Project | Access, { watch, signal, ...options }: QueuesOptions = {}): Promise<Queue[]> {
  return withVisit(source, options, async (visit) => {
    const brokers = await visit.hosts('rabbitmq');
    if (brokers.length === 0) throw new UsageFailure('This cluster has no RabbitMQ.');
    const api = managementOn(visit, brokers);
    const read = async (): Promise<Queue[]> =>
      (await api.busyQueues())
        .filter(({ name }) => !name.startsWith(PROBE_QUEUE))
        .map(queueOf)
        .sort(worstFirst);
    const first = await read();
    if (!watch) return first;
    watch(first);
    while (await sleep(WATCH_MS, true, { signal }).catch(() => false))
      watch(
        await read().catch((error: unknown) => (error instanceof Unavailable ? error.message : Promise.reject(error))),
      );
    return first;
  });
}
