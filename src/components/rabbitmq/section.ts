import type { Config } from '../../config/types.ts';
import { rabbitmqSchema } from './schema.ts';
import { notTakenFrom } from './topology/definitions.ts';
import { queueTypeOf, wantedItems } from './topology/items.ts';

export { rabbitmqRules as rules } from './rules.ts';

export const schema = rabbitmqSchema.optional().describe('A TLS-only RabbitMQ cluster, as a Nomad job.');

/** In MiB, measured on idle brokers: one that holds nothing, and what each replica of a quorum queue adds. */
const MEMORY = { broker: 130, queue: 0.23 };
/** Above this share of its alarm, a broker has too little left for messages and connections. */
const MOST_OF_ALARM = 0.8;

export function warnings({ rabbitmq }: Config): string[] {
  if (!rabbitmq) return [];
  const { memory, nodes = rabbitmq.hosts?.length ?? 3, config } = rabbitmq;
  const queues = wantedItems(rabbitmq).filter((item) =>
    ['quorum', 'stream'].includes(String(queueTypeOf(item))),
  ).length;
  const needed = Math.round(MEMORY.broker + (MEMORY.queue * queues * Math.min(3, nodes)) / nodes);
  const share = Number(config['vm_memory_high_watermark.relative'] ?? 0.6);
  if (queues === 0 || 'vm_memory_high_watermark.absolute' in config || needed <= memory * share * MOST_OF_ALARM)
    return [];
  const enough = Math.ceil(needed / share / MOST_OF_ALARM / 256) * 256;
  return [
    `The ${queues} quorum queues and streams take about ${needed} MiB on each broker while they are empty, and at ${Math.round(memory * share)} MiB it blocks every publisher. Set rabbitmq.memory to ${enough} or more.`,
  ];
}

export function remarks({ rabbitmq }: Config): string[] {
  return rabbitmq ? notTakenFrom(rabbitmq) : [];
}
