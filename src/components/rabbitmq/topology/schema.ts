import * as z from 'zod';
import { pathSegment } from '../../../config/values.ts';
import { messageOf } from '../../../errors.ts';

// The kinds of text that RabbitMQ's names and patterns are made of.

/** AMQP's short string. */
export const shortText = z
  .string()
  .refine((text) => Buffer.byteLength(text) <= 255, 'is longer than the 255 bytes that AMQP allows');

/** The name of a virtual host, or of anything in one. */
export const amqpName = shortText
  .regex(/^[^\p{Cc}\p{Cs}]+$/u, 'should be one line of text')
  .refine((name) => name !== '.' && name !== '..', 'cannot be written in a URL');

/** RabbitMQ's dialect is PCRE, so only what is wrong in every dialect is refused here. */
function isExpression(text: string): boolean {
  try {
    return Boolean(new RegExp(text));
  } catch (error) {
    return !/^[*+?]/.test(text) && !/: (Unterminated|Unmatched|\\ at end)[^:]*$/.test(messageOf(error));
  }
}

export const expression = z
  .string()
  .refine(isExpression, 'should be a regular expression, such as ".*" for everything');

const table = z.record(shortText, z.json());
const ownName = amqpName.refine(
  (name) => !name.startsWith('amq.'),
  'cannot start with "amq.", which RabbitMQ reserves',
);

/** With such a binding, RabbitMQ 4.3's management API answers every question about bindings with an error. */
export function isListable(binding: { routing_key: string; arguments: object }): boolean {
  return !binding.routing_key.includes('~') || Object.keys(binding.arguments).length === 0;
}

const bindings = z
  .array(
    z
      .strictObject({
        exchange: amqpName,
        routing_key: shortText.default(''),
        arguments: table.default({}),
      })
      .refine(
        isListable,
        'cannot have both arguments and a ~ in its routing_key: RabbitMQ would fail to list its bindings',
      ),
  )
  .default([])
  .describe('Where its messages come from. Each has an `exchange`, and may have a `routing_key` and `arguments`.');

const exchange = z.strictObject({
  type: z
    .string()
    .regex(
      /^(?:direct|fanout|topic|headers|x-[\w-]+)$/,
      "should be direct, fanout, topic, headers, or a plugin's x-...",
    )
    .default('direct')
    .describe("`direct`, `fanout`, `topic`, `headers`, or a plugin's type."),
  internal: z.boolean().default(false).describe('Only other exchanges may publish to it.'),
  arguments: table.default({}).describe('Such as `alternate-exchange`.'),
  bindings,
});

export const queueType = z.enum(['quorum', 'classic', 'stream']);

const queue = z.strictObject({
  type: queueType.default('quorum').describe('A classic queue is on one broker only.'),
  arguments: table
    .refine((given) => !Object.hasOwn(given, 'x-queue-type'), 'cannot hold x-queue-type. Use type')
    .default({})
    .describe('Its `x-` arguments. RabbitMQ cannot change them later, so prefer a policy.'),
  bindings,
});

export const policyTarget = z.enum(['all', 'exchanges', 'queues', 'classic_queues', 'quorum_queues', 'streams']);

const policy = z.strictObject({
  pattern: expression.describe('A regular expression for the names that it applies to.'),
  definition: table
    .refine((given) => Object.keys(given).length > 0, 'should have at least one setting')
    .describe("RabbitMQ's own policy keys, such as `delivery-limit`."),
  apply_to: policyTarget.default('all').describe('What it applies to.'),
  priority: z.int().default(0).describe('Of the policies that match, only the highest applies.'),
});

const remote = pathSegment.describe(
  "Another cluster. Its URL is the field `uri` of Vault's secret `rabbitmq/remotes/<remote>`.",
);

const upstream = z.strictObject({
  remote,
  settings: table
    .refine((given) => !Object.hasOwn(given, 'uri'), 'cannot hold uri, which has a login. Use remote')
    .default({})
    .describe("RabbitMQ's own keys, such as `prefetch-count` or `expires`."),
});

const limit = z.int().min(0).optional();
const limits = z.strictObject({
  'max-connections': limit.describe('How many connections it takes.'),
  'max-queues': limit.describe('How many queues it holds.'),
});

const end = {
  queue: amqpName.optional().describe('A queue. Give this or `exchange`.'),
  exchange: amqpName.optional().describe('An exchange.'),
  virtual_host: amqpName.optional().describe("Another virtual host than the shovel's."),
  remote: remote.optional(),
};

const shovel = z.strictObject({
  from: z
    .strictObject({ ...end, routing_key: shortText.optional().describe('What to take from the exchange.') })
    .describe('Where it takes messages.'),
  to: z
    .strictObject({ ...end, routing_key: shortText.optional().describe("By default, each message's own.") })
    .describe('Where it puts them.'),
});

export const topologySchema = z
  .record(
    amqpName,
    z.strictObject({
      exchanges: z.record(ownName, exchange).default({}).describe('Durable exchanges, by name.'),
      queues: z.record(ownName, queue).default({}).describe('Durable queues, by name.'),
      policies: z.record(amqpName, policy).default({}).describe('Policies, by name.'),
      operator_policies: z
        .record(
          amqpName,
          policy.extend({
            apply_to: policyTarget.exclude(['all', 'exchanges']).default('queues').describe('What it applies to.'),
          }),
        )
        .default({})
        .describe('Operator policies, by name. They limit queues whatever their own policy says.'),
      federation_upstreams: z
        .record(amqpName, upstream)
        .default({})
        .describe('Federation upstreams, by name. They need the plugin `federation`.'),
      limits: limits.prefault({}).describe("The virtual host's limits."),
      shovels: z.record(amqpName, shovel).default({}).describe('Shovels, by name. They need the plugin `shovel`.'),
    }),
  )
  .default({})
  .describe('What is in each virtual host.');

export type Topology = z.output<typeof topologySchema>;
export type Shovel = z.output<typeof shovel>;
export type ShovelEnd = Shovel['from'];
