// Reads a file that a broker has exported, and sorts it into what warrenctl takes and what it does not.
import { readFileSync } from 'node:fs';
import * as z from 'zod';
import { keyOf, type Path, quote } from '../../../config/faults.ts';
import { MOST_DEPTH, TOO_DEEP } from '../../../config/tree.ts';
import { localPath } from '../../../config/values.ts';
import { codeOf, messageOf } from '../../../errors.ts';
import type { PasswordHash, Policy } from '../../../programs/rabbitmq/shapes.ts';
import { textOf } from '../../../text/decode.ts';
import { listed } from '../../../text/words.ts';
import { OWN_TAG } from '../names.ts';
import { exportedFile, type ExportedFile, policyFields, topologyParts } from './exported-file.ts';
import {
  bindingItem,
  BUILT_IN,
  exchangeItem,
  idOf,
  type Item,
  labelOf,
  parameterItems,
  policyItem,
  queueItem,
  queueTypeOf,
} from './items.ts';
import { isListable } from './schema.ts';

export interface Definitions {
  virtualHosts: string[];
  items: Item[];
  /** Those that can be taken, on request. */
  users: ImportedUser[];
  /** What was left out, by the reason. */
  notTaken: Record<string, string[]>;
}

export interface ImportedUser {
  name: string;
  tags: string[];
  hash: PasswordHash;
  permissions: Record<
    string,
    Record<'configure' | 'write' | 'read', string> & { topics: Record<string, Record<'write' | 'read', string>> }
  >;
}

type Leave = (why: string, what: Item | string) => never[];

/** Each cluster has these of its own. */
const OF_A_CLUSTER = ['cluster_name', 'internal_cluster_id', 'cluster_tags', 'imported_definition_hash'];

/** The queues that RabbitMQ or its plugins make for one client. */
const FOR_ONE_CLIENT = /^(?:amq\.|(?:mqtt|stomp)-subscription-|federation: )/;
/** RabbitMQ 4 has no mirrored queues, and refuses a policy for them. */
const MIRRORING = /^ha-/;

function usersOf({ users, permissions, topic_permissions }: ExportedFile, leave: Leave): ImportedUser[] {
  return users.flatMap(({ name, password_hash, hashing_algorithm, tags, limits }) => {
    if (name === 'guest') return leave('the user that anyone can guess', name);
    if (name === 'admin' || name.startsWith('warrenctl-') || tags.includes(OWN_TAG))
      return leave("users with a name of warrenctl's own", name);
    if (Object.keys(limits).length > 0) leave('the limits of users', name);
    const granted = permissions
      .filter(({ user }) => user === name)
      .map(({ vhost, configure, write, read }) => {
        const topics = topic_permissions.filter((each) => each.user === name && each.vhost === vhost);
        return [
          vhost,
          { configure, write, read, topics: Object.fromEntries(topics.map((each) => [each.exchange, each])) },
        ];
      });
    return [
      {
        name,
        tags,
        hash: { password_hash: password_hash ?? '', hashing_algorithm },
        permissions: Object.fromEntries(granted),
      },
    ];
  });
}

/** Operator policies, limits and federation upstreams. */
function settingsOf({ parameters, global_parameters, vhosts }: ExportedFile, leave: Leave): Item[] {
  for (const { name } of global_parameters) if (!OF_A_CLUSTER.includes(name)) leave('global parameters', name);
  const ofHosts = vhosts.flatMap(({ name: vhost, limits, metadata, ...own }) => {
    const { description, tags, default_queue_type: type } = { ...own, ...metadata };
    if (type && type !== 'classic' && type !== 'undefined') leave('the default queue types of virtual hosts', vhost);
    if ((description && vhost !== '/') || Object(tags).length > 0)
      leave('the descriptions and tags of virtual hosts', vhost);
    return Object.keys(limits).length > 0 ? [{ kind: 'limits' as const, vhost, name: 'limits', settings: limits }] : [];
  });
  const others = parameters.flatMap((parameter) => {
    const { component, vhost, name, value } = parameter;
    const policy = component === 'operator_policy' ? z.object(policyFields).safeParse(value).data : undefined;
    if (policy) return unmirrored({ ...policy, vhost, name }, leave, 'operator policy');
    // A shovel would start to take messages at once, from wherever it points.
    const items = component === 'shovel' ? [] : parameterItems(parameter);
    return items.length > 0 ? items : leave(`the parameters of ${quote(component)}`, `${name} in ${vhost}`);
  });
  return [...ofHosts, ...others];
}

function unmirrored(policy: Policy, leave: Leave, kind?: 'operator policy'): Item[] {
  const kept = Object.entries(policy.definition).filter(([key]) => !MIRRORING.test(key));
  const item = policyItem({ ...policy, definition: Object.fromEntries(kept) }, kind);
  if (kept.length < Object.keys(policy.definition).length)
    leave('the mirroring that RabbitMQ 4 lacks, in policies', item);
  return kept.length > 0 ? [item] : [];
}

function sortOut(file: ExportedFile): Definitions {
  const notTaken: Definitions['notTaken'] = {};
  const leave: Leave = (why, what) => {
    (notTaken[why] ??= []).push(typeof what === 'string' ? what : labelOf(what));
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
  const policies = file.policies.flatMap((each) => unmirrored(each, leave));

  const items = [...ends, ...bindings, ...policies, ...settingsOf(file, leave)];
  return {
    virtualHosts: [...new Set([...file.vhosts.map(({ name }) => name), ...items.map(({ vhost }) => vhost)])],
    items,
    users: usersOf(file, leave),
    notTaken,
  };
}

/** The lists of a later release. */
function otherParts(content: object): string[] {
  return Object.entries(content).flatMap(([key, value]) =>
    Array.isArray(value) && value.length > 0 && !Object.hasOwn(exportedFile.shape, key) ? [quote(key)] : [],
  );
}

/** For people: every part of the file that the brokers do not get, and why. */
export function notTakenFrom({
  definitions,
  import_users,
  drain_from,
}: {
  definitions?: Definitions;
  import_users: boolean;
  drain_from?: string;
}): string[] {
  const { notTaken = {}, users = [], items = [] } = definitions ?? {};
  const all = {
    ...notTaken,
    'users, since rabbitmq.import_users is off': import_users ? [] : users.map(({ name }) => name),
    'the messages of streams, which are not drained': drain_from
      ? items.filter((item) => queueTypeOf(item) === 'stream').map(labelOf)
      : [],
  };
  const lines = Object.entries(all).flatMap(([why, names]) => (names.length > 0 ? [`${why}: ${listed(names)}`] : []));
  return lines.length > 0 ? [['Not taken from rabbitmq.definitions:', ...lines].join('\n  ')] : [];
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
  if (!Object.keys(topologyParts).some((key) => Object.hasOwn(Object(content), key)))
    return 'it is not what `rabbitmqctl export_definitions` writes';
  if (isTooDeep(content)) return `it ${TOO_DEEP}`;
  const { data, error } = exportedFile.safeParse(content);
  if (data) {
    const found = sortOut(data);
    return {
      ...found,
      notTaken: { ...found.notTaken, 'parts that warrenctl does not know': otherParts(content as object) },
    };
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
