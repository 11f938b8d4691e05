// What RabbitMQ's management API answers with. Each shape is built when it is needed, since that takes time.
import * as z from 'zod';

export type Table = Record<string, unknown>;

/** Erlang writes an empty table as an empty list. */
export function tableOf<T>(value: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z.union([z.record(z.string(), value), z.tuple([]).transform(() => ({}))]);
}

/** What a broker or a queue that is down cannot tell is left out, or is one of these words. */
export function ifKnown<T>(value: z.ZodType<T>) {
  return z.union([z.literal(['', 'unknown', 'undefined', null]).transform(() => undefined), value]).optional();
}

export const named = () => z.object({ vhost: z.string(), name: z.string() });

export const clusterNode = () =>
  z.object({
    name: z.string(),
    running: z.boolean(),
    partitions: ifKnown(z.array(z.string())),
    mem_alarm: ifKnown(z.boolean()),
    disk_free_alarm: ifKnown(z.boolean()),
  });

export const user = () =>
  z.object({ name: z.string(), tags: z.array(z.string()), password_hash: z.string(), hashing_algorithm: z.string() });
export type PasswordHash = Pick<Of<typeof user>, 'password_hash' | 'hashing_algorithm'>;
const rights = () => z.object({ user: z.string(), vhost: z.string(), write: z.string(), read: z.string() });
export const permission = () => rights().extend({ configure: z.string() });
export const topicPermission = () => rights().extend({ exchange: z.string() });

/** An exchange or a queue. */
export const declared = () =>
  named().extend({
    type: z.string().optional(),
    durable: z.boolean().optional(),
    auto_delete: z.boolean().optional(),
    internal: z.boolean().optional(),
    arguments: tableOf(z.unknown()).optional(),
  });

/** RabbitMQ 4.0 lists a node twice where it was asked for a replica that it was adding by itself. */
const replicas = () => ifKnown(z.array(z.string()).transform((nodes) => [...new Set(nodes)]));

/** `members` are the nodes with a replica. A classic queue has only its `node`. */
export const placedQueue = () =>
  named().extend({ durable: z.boolean(), node: ifKnown(z.string()), members: replicas() });

export const replicatedQueue = () =>
  named().extend({
    type: z.string().default(''),
    members: replicas(),
    online: replicas(),
    arguments: tableOf(z.unknown()).optional(),
  });

/** Statistics lag by a few seconds, and a queue that is new or down has none. */
export function busyQueue() {
  const rate = ifKnown(z.object({ rate: z.number() }));
  return replicatedQueue().extend({
    state: ifKnown(z.string()),
    messages_ready: ifKnown(z.number()),
    messages_unacknowledged: ifKnown(z.number()),
    consumers: ifKnown(z.number()),
    message_stats: ifKnown(
      z.union([z.object({ publish_details: rate, deliver_get_details: rate }), z.tuple([]).transform(() => undefined)]),
    ),
  });
}

export const binding = () =>
  z.object({
    source: z.string(),
    destination: z.string(),
    destination_type: z.enum(['queue', 'exchange']),
    routing_key: z.string(),
    arguments: tableOf(z.unknown()),
  });

export const policy = () =>
  named().extend({
    pattern: z.string(),
    definition: tableOf(z.unknown()),
    'apply-to': z.string(),
    priority: z.number(),
  });

export const parameter = () => named().extend({ component: z.string(), value: z.unknown() });

/** An export. It is imported again, so what warrenctl does not look at is kept too. */
export const exported = () =>
  z.looseObject({
    users: z.array(z.looseObject({ name: z.string() })),
    exchanges: z.array(named().loose()).optional(),
    bindings: z.array(binding().extend({ vhost: z.string() }).loose()).optional(),
    parameters: z.array(parameter().loose()).optional(),
    global_parameters: z.array(z.looseObject({ name: z.string(), value: z.unknown() })).optional(),
  });

export type Of<Shape extends () => z.ZodType> = z.output<ReturnType<Shape>>;
export type Declared = Of<typeof declared>;
export type PlacedQueue = Of<typeof placedQueue>;
export type ReplicatedQueue = Of<typeof replicatedQueue>;
export type Binding = Of<typeof binding>;
export type Policy = Of<typeof policy>;
export type Parameter = Of<typeof parameter>;
export type Exported = Of<typeof exported>;
