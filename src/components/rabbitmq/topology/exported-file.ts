// The parts that warrenctl reads of a file from `rabbitmqctl export_definitions`.
import * as z from 'zod';
import { amqpName, policyTarget, queueType, shortText } from './schema.ts';

/** Erlang writes an empty table as an empty list, and releases before 4.0 may write one as a list of pairs. */
const table = z
  .union([
    z.record(z.string(), z.json()),
    z.array(z.tuple([z.string(), z.json()])).transform((pairs) => Object.fromEntries(pairs)),
  ])
  .default({});
const named = { vhost: amqpName, name: amqpName };
const lasting = { durable: z.boolean().default(true), auto_delete: z.boolean().default(false), arguments: table };
const listOf = <Shape extends z.ZodRawShape>(shape: Shape): z.ZodDefault<z.ZodArray<z.ZodObject<Shape>>> =>
  z.array(z.object(shape)).default([]);
const rights = { user: amqpName, vhost: amqpName, write: z.string(), read: z.string() };

/** An operator policy is a parameter with this as its value. */
export const policyFields = {
  pattern: z.string(),
  definition: table,
  'apply-to': policyTarget.default('all'),
  priority: z.int().default(0),
};

export const topologyParts = {
  vhosts: listOf({
    name: amqpName,
    limits: table,
    metadata: table,
    description: z.string().nullish(),
    tags: z.unknown().optional(),
    default_queue_type: z.string().nullish(),
  }),
  exchanges: listOf({ ...named, ...lasting, name: shortText, type: z.string(), internal: z.boolean().default(false) }),
  queues: listOf({ ...named, ...lasting, type: queueType.optional() }),
  bindings: listOf({
    vhost: amqpName,
    source: shortText,
    destination: amqpName,
    destination_type: z.enum(['queue', 'exchange']),
    routing_key: shortText.default(''),
    arguments: table,
  }),
  policies: listOf({ ...named, ...policyFields }),
};

export const exportedFile = z.object({
  ...topologyParts,
  parameters: listOf({ ...named, component: z.string(), value: z.unknown() }),
  global_parameters: listOf({ name: z.string() }),
  users: listOf({
    name: amqpName,
    password_hash: z.string().nullish(),
    // Releases before 3.6 had only this one, and do not say.
    hashing_algorithm: z
      .string()
      .nullish()
      .transform((name) => name ?? 'rabbit_password_hashing_md5'),
    tags: z
      .union([z.array(z.string()), z.string().transform((text): string[] => text.match(/[^\s,]+/g) ?? [])])
      .default([]),
    limits: table,
  }),
  permissions: listOf({ ...rights, configure: z.string() }),
  topic_permissions: listOf({ ...rights, exchange: shortText }),
});

export type ExportedFile = z.output<typeof exportedFile>;
