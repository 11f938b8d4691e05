// One form for what the configuration declares, what a definitions file holds, and what the brokers have.
import { type Declaration, PARAMETER_KINDS } from '../../../programs/rabbitmq/management.ts';
import type { Binding, Declared, Parameter, Policy } from '../../../programs/rabbitmq/shapes.ts';
import { sorted } from '../../../text/escape.ts';
import type { Shovel, Topology } from './schema.ts';

/** `settings` is compared whole, once the URLs of other clusters have been read into it. */
export type Item = Declaration & {
  ends?: Shovel;
  /** An upstream's other cluster. */
  remote?: string;
  /** The shovel takes from the virtual host of its own name, whichever the remote's URL names. */
  drains?: boolean;
};

/** The order in which they are made. They are removed in reverse. */
export const KINDS = [
  'operator policy',
  'policy',
  'exchange',
  'queue',
  'binding',
  'limits',
  'federation upstream',
  'shovel',
] as const;

/** These take messages from other clusters. */
export function isLink({ kind }: Item): boolean {
  return kind === 'shovel' || kind === 'federation upstream';
}

/** The exchanges that every virtual host has. */
export const BUILT_IN = /^amq\.(?:direct|fanout|topic|headers|match|rabbitmq\.(?:trace|event|log))$/;

/** Each of thousands is asked for its id many times. */
const ids = new WeakMap<object, string>();

/** A binding has no name of its own, so all that it has tells it from others. */
export function idOf(item: Pick<Item, 'kind' | 'vhost' | 'name'> & Partial<Item>): string {
  const { kind, vhost, name, settings } = item;
  const id = ids.get(item) ?? JSON.stringify([kind, vhost, kind === 'binding' ? sorted(settings) : name]);
  ids.set(item, id);
  return id;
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

export function policyItem(
  { vhost, name, pattern, definition, priority, ...rest }: Policy,
  kind: 'policy' | 'operator policy' = 'policy',
): Item {
  return { kind, vhost, name, settings: { pattern, 'apply-to': rest['apply-to'], priority, definition } };
}

/** None for a parameter of another kind. */
export function parameterItems({ component, vhost, name, value }: Parameter): Item[] {
  const kind = Object.entries(PARAMETER_KINDS).find(([own]) => own === component)?.[1];
  return kind ? [{ kind, vhost, name, settings: { ...Object(value) } }] : [];
}

function declaredIn(vhost: string, inside: Topology[string]): Item[] {
  const { exchanges, queues, policies, operator_policies, federation_upstreams, limits, shovels } = inside;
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
    ...Object.entries(operator_policies).map(([name, each]) =>
      policyItem({ ...each, 'apply-to': each.apply_to, vhost, name }, 'operator policy'),
    ),
    ...(Object.keys(limits).length > 0 ? [{ kind: 'limits' as const, vhost, name: 'limits', settings: limits }] : []),
    ...Object.entries(federation_upstreams).map(([name, each]): Item => ({
      kind: 'federation upstream',
      vhost,
      name,
      ...each,
    })),
    ...Object.entries(shovels).map(([name, ends]): Item => ({ kind: 'shovel', vhost, name, settings: {}, ends })),
  ];
}

/** A stream keeps what was read from it, so there is nothing to drain. */
function drainOf(item: Item, remote: string): Item[] {
  const { kind, vhost, name: queue } = item;
  if (kind !== 'queue' || queueTypeOf(item) === 'stream') return [];
  return [
    {
      kind: 'shovel',
      vhost,
      name: `drain-${queue}`,
      settings: {},
      ends: { from: { queue, remote }, to: { queue } },
      drains: true,
    },
  ];
}

interface Declaring {
  topology: Topology;
  definitions?: { items: Item[] };
  drain_from?: string;
}

/** A section never changes, and may have thousands. */
const known = new WeakMap<Declaring, Item[]>();

/** What the brokers should have. `topology` overrides a definitions file. */
export function wantedItems(section: Declaring): Item[] {
  function collect(): Item[] {
    const { topology, definitions: { items = [] } = {}, drain_from: remote } = section;
    const drains = remote === undefined ? [] : items.flatMap((item) => drainOf(item, remote));
    const declared = Object.entries(topology).flatMap(([vhost, inside]) => declaredIn(vhost, inside));
    return [...new Map([...items, ...drains, ...declared].map((item) => [idOf(item), item])).values()];
  }
  const items = known.get(section) ?? collect();
  known.set(section, items);
  return items;
}

export function queueTypeOf({ kind, settings }: Item): unknown {
  return kind === 'queue' ? Object(settings['arguments'])['x-queue-type'] : undefined;
}
