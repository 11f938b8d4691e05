// One form for what the configuration declares, what a definitions file holds, and what the brokers have.
import type { Declaration } from '../../../programs/rabbitmq/management.ts';
import type { Binding, Declared, Policy } from '../../../programs/rabbitmq/shapes.ts';
import { sorted } from '../../../text/escape.ts';
import type { Shovel, Topology } from './schema.ts';

/** `settings` is compared whole. A shovel's `ends` stand in for them until the URLs of other clusters have been read. */
export type Item = Declaration & { ends?: Shovel };

/** The order in which they are made. They are removed in reverse. */
export const KINDS = ['policy', 'exchange', 'queue', 'binding', 'shovel'] as const;

/** The exchanges that every virtual host has. */
export const BUILT_IN = /^amq\.(?:direct|fanout|topic|headers|match|rabbitmq\.(?:trace|event|log))$/;

/** A binding has no name of its own, so all that it has tells it from others. */
export function idOf({ kind, vhost, name, settings }: Pick<Item, 'kind' | 'vhost' | 'name'> & Partial<Item>): string {
  return JSON.stringify([kind, vhost, kind === 'binding' ? sorted(settings) : name]);
}

export function labelOf({ name, vhost }: Item): string {
  return `${name} in ${vhost}`;
}

export function exchangeItem(listed: Declared): Item {
  const { vhost, name, type, durable = true, auto_delete = false, internal = false } = listed;
  const settings = { type, durable, auto_delete, internal, arguments: { ...listed.arguments } };
  return { kind: 'exchange', vhost, name, settings };
}

export function queueItem(listed: Declared): Item {
  const { vhost, name, durable = true, auto_delete = false } = listed;
  const type = listed.type ?? listed.arguments?.['x-queue-type'] ?? 'classic';
  const settings = { durable, auto_delete, arguments: { ...listed.arguments, 'x-queue-type': type } };
  return { kind: 'queue', vhost, name, settings };
}

export function bindingItem(vhost: string, binding: Binding, handle?: string): Item {
  const { source, destination, destination_type, routing_key } = binding;
  const settings = { source, destination, destination_type, routing_key, arguments: { ...binding.arguments } };
  const name = `${source} to ${destination}${routing_key && ` for ${routing_key}`}`;
  return { kind: 'binding', vhost, name, settings, handle };
}

export function policyItem({ vhost, name, pattern, definition, priority, ...rest }: Policy): Item {
  return { kind: 'policy', vhost, name, settings: { pattern, 'apply-to': rest['apply-to'], priority, definition } };
}

function declaredIn(vhost: string, { exchanges, queues, policies, shovels }: Topology[string]): Item[] {
  const bindingsOf = (destination_type: Binding['destination_type'], all: typeof exchanges | typeof queues): Item[] =>
    Object.entries<(typeof all)[string]>(all).flatMap(([destination, { bindings }]) =>
      bindings.map(({ exchange, ...rest }) =>
        bindingItem(vhost, { ...rest, source: exchange, destination, destination_type }),
      ),
    );
  return [
    ...Object.entries(exchanges).map(([name, each]) => exchangeItem({ ...each, vhost, name })),
    ...Object.entries(queues).map(([name, each]) => queueItem({ ...each, vhost, name })),
    ...bindingsOf('exchange', exchanges),
    ...bindingsOf('queue', queues),
    ...Object.entries(policies).map(([name, each]) => policyItem({ ...each, 'apply-to': each.apply_to, vhost, name })),
    ...Object.entries(shovels).map(([name, ends]): Item => ({ kind: 'shovel', vhost, name, settings: {}, ends })),
  ];
}

/** What the brokers should have. `topology` overrides a definitions file. */
export function wantedItems({
  topology,
  definitions,
}: {
  topology: Topology;
  definitions?: { items: Item[] };
}): Item[] {
  const declared = Object.entries(topology).flatMap(([vhost, inside]) => declaredIn(vhost, inside));
  return [...new Map([...(definitions?.items ?? []), ...declared].map((item) => [idOf(item), item])).values()];
}

export function queueTypeOf({ kind, settings }: Item): unknown {
  return kind === 'queue' ? Object(settings['arguments'])['x-queue-type'] : undefined;
}
