// Reads a file that a broker has exported, and sorts it into what warrenctl takes and what it does not.
import { readFileSync } from 'node:fs';
import * as z from 'zod';
import { keyOf, type Path } from '../../../config/faults.ts';
import { MOST_DEPTH, TOO_DEEP } from '../../../config/tree.ts';
import { localPath } from '../../../config/values.ts';
import { codeOf, messageOf } from '../../../errors.ts';
import { textOf } from '../../../text/decode.ts';
import { some } from '../../../text/words.ts';
import { bindingItem, BUILT_IN, exchangeItem, idOf, type Item, labelOf, policyItem, queueItem } from './items.ts';
import { amqpName, isListable, policyTarget, queueType, shortText } from './schema.ts';

export interface Definitions {
  virtualHosts: string[];
  items: Item[];
  /** Each part that was left out, and why. */
  notTaken: string[];
}

/** Erlang writes an empty table as an empty list. */
const table = z.union([z.record(z.string(), z.json()), z.tuple([]).transform(() => ({}))]).default({});
const named = { vhost: amqpName, name: amqpName };
const lasting = { durable: z.boolean().default(true), auto_delete: z.boolean().default(false), arguments: table };
const listOf = <Shape extends z.ZodRawShape>(shape: Shape): z.ZodDefault<z.ZodArray<z.ZodObject<Shape>>> =>
  z.array(z.object(shape)).default([]);

const fileSchema = z.object({
  vhosts: listOf({ name: amqpName }),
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
  policies: listOf({
    ...named,
    pattern: z.string(),
    definition: table,
    'apply-to': policyTarget.default('all'),
    priority: z.int().default(0),
  }),
});

type File = z.output<typeof fileSchema>;

/** The other lists of an export, and what stands in for each. */
const INSTEAD: Record<string, string> = {
  users: 'declare rabbitmq.applications',
  permissions: 'declare rabbitmq.applications',
  topic_permissions: 'declare rabbitmq.applications',
  parameters: 'they may hold passwords. Declare shovels under rabbitmq.topology',
  global_parameters: 'they describe the old cluster',
};

/** The queues that RabbitMQ or its plugins make for one client. */
const FOR_ONE_CLIENT = /^(?:amq\.|(?:mqtt|stomp)-subscription-|federation: )/;
/** RabbitMQ 4 has no mirrored queues, and refuses a policy for them. */
const MIRRORING = /^ha-/;

function sortOut(file: File): Definitions {
  const left = new Map<string, string[]>();
  const leave = (why: string, item: Item): Item[] => {
    left.set(why, [...(left.get(why) ?? []), labelOf(item)]);
    return [];
  };
  const ifLasting = (item: Item, { durable, auto_delete }: { durable: boolean; auto_delete: boolean }): Item[] =>
    durable && !auto_delete ? [item] : leave(`temporary ${item.kind}s, which their clients declare`, item);
  const ends = [
    ...file.exchanges
      .filter(({ name }) => name !== '' && !name.startsWith('amq.'))
      .flatMap((each) => ifLasting(exchangeItem(each), each)),
    ...file.queues.flatMap((each) =>
      FOR_ONE_CLIENT.test(each.name)
        ? leave("single clients' queues", queueItem(each))
        : ifLasting(queueItem(each), each),
    ),
  ];
  const ids = new Set(ends.map(idOf));
  const has = (kind: 'queue' | 'exchange', vhost: string, name: string): boolean =>
    ids.has(idOf({ kind, vhost, name })) || (kind === 'exchange' && BUILT_IN.test(name));
  const bindings = file.bindings
    .filter(({ source }) => source !== '')
    .flatMap(({ vhost, ...binding }) => {
      const item = bindingItem(vhost, binding);
      if (!has('exchange', vhost, binding.source) || !has(binding.destination_type, vhost, binding.destination))
        return leave('bindings with an end that is not taken, or not in the file', item);
      return isListable(binding) ? [item] : leave('bindings with arguments and a ~ in their key', item);
    });
  const policies = file.policies.flatMap((each) => {
    const kept = Object.entries(each.definition).filter(([key]) => !MIRRORING.test(key));
    const item = policyItem({ ...each, definition: Object.fromEntries(kept) });
    if (kept.length < Object.keys(each.definition).length)
      leave('the mirroring that RabbitMQ 4 lacks, in policies', item);
    return kept.length > 0 ? [item] : [];
  });
  const items = [...ends, ...bindings, ...policies];
  return {
    virtualHosts: [...new Set([...file.vhosts.map(({ name }) => name), ...items.map(({ vhost }) => vhost)])],
    items,
    notTaken: [...left].map(([why, labels]) => `${why}: ${some(labels, 4)}`),
  };
}

function otherParts(content: Record<string, unknown>): string[] {
  const lists = Object.entries(content).flatMap(([key, value]) =>
    Array.isArray(value) && value.length > 0 && !Object.hasOwn(fileSchema.shape, key)
      ? [`${key} (${value.length})${Object.hasOwn(INSTEAD, key) ? `: ${INSTEAD[key]}` : ''}`]
      : [],
  );
  return content['vhosts'] ? [...lists, "the virtual hosts' descriptions, tags and default queue types"] : lists;
}

function isTooDeep(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth >= MOST_DEPTH || Object.values(value).some((each) => isTooDeep(each, depth + 1));
}

/** The definitions, or what is wrong with the file. That never quotes it, since it holds the hashes of passwords. */
function read(path: string): Definitions | string {
  let content: unknown;
  try {
    content = JSON.parse(textOf(readFileSync(path)));
  } catch (error) {
    if (error instanceof SyntaxError) return 'it is not JSON';
    return codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
  }
  if (!Object.keys(fileSchema.shape).some((key) => Object.hasOwn(Object(content), key)))
    return 'it is not what `rabbitmqctl export_definitions` writes';
  if (isTooDeep(content)) return `it ${TOO_DEEP}`;
  const { data, error } = fileSchema.safeParse(content);
  if (data) {
    const found = sortOut(data);
    return { ...found, notTaken: [...otherParts(content as Record<string, unknown>), ...found.notTaken] };
  }
  const { path: where = [], message } = error.issues[0] ?? {};
  return where.at(-1) === 'vhost' && !Object.hasOwn(Object(content), 'vhosts')
    ? 'it does not say which virtual host it is of. Export all of them'
    : `at ${keyOf(where as Path)}: ${message}`;
}

export const definitionsSchema = localPath
  .transform((path, context) => {
    const found = read(path);
    if (typeof found !== 'string') return found;
    context.issues.push({ code: 'custom', input: path, message: `cannot be taken from ${path}: ${found}` });
    return z.NEVER;
  })
  .optional()
  .describe('A file from `rabbitmqctl export_definitions`, to take virtual hosts and topology from.');
