// What to do about the difference between the declared topology and the brokers'. Pure.
import { Failure } from '../../../errors.ts';
import { sorted } from '../../../text/escape.ts';
import { idOf, type Item, KINDS, labelOf } from './items.ts';
import { givesTo } from './shovels.ts';

/** The ids of what warrenctl has made, and of those of them that it has said it keeps. It removes nothing else. */
export interface Ledger {
  made: string[];
  kept: string[];
}

export type Step =
  | { action: 'create' | 'remove'; item: Item }
  | { action: 'update'; item: Item; was: Item }
  /** It has left the configuration, and is in use. */
  | { action: 'keep'; item: Item; why: string };

const textOf = (value: unknown): string => JSON.stringify(sorted(value));

const MIGRATE = {
  queue:
    'For a queue, declare a new one under another name, move the bindings to it, and move the messages with a shovel. Most arguments can also be set by a policy, which can change at any time.',
  exchange:
    'For an exchange, declare a new one under another name with the same bindings, move the publishers to it, and then take the old one out.',
};

function differences(was: Item, item: Item): string[] {
  const flat = ({ settings }: Item): Record<string, unknown> => {
    const { arguments: more, ...own } = settings;
    return { ...own, ...(more as object) };
  };
  const [before, after] = [flat(was), flat(item)];
  return Object.keys({ ...before, ...after })
    .map((key) => [key === 'x-queue-type' ? 'type' : key, textOf(before[key]), textOf(after[key])])
    .filter(([, a, b]) => a !== b)
    .map(([key, a = 'not set', b = 'not set']) => `${key} is ${a}, and would be ${b}`);
}

function refuseFixed(steps: Step[]): void {
  const fixed = steps.flatMap((step) => (step.action === 'update' && step.item.kind in MIGRATE ? [step] : []));
  if (fixed.length === 0) return;
  const lines = fixed.map(({ item, was }) => `${item.kind} ${labelOf(item)}: ${differences(was, item).join('; ')}.`);
  const ways = Object.entries(MIGRATE).filter(([kind]) => fixed.some(({ item }) => item.kind === kind));
  throw new Failure(
    ['RabbitMQ cannot change these in place:', ...lines].join('\n  '),
    ['They were left as they are. Put the old settings in the configuration.', ...ways.map(([, way]) => way)].join(' '),
  );
}

/** Why an exchange or a queue that has left the configuration must stay: a binding that stays would go with it. */
function whyBound(item: Item, staying: Item[]): string | undefined {
  const binding = staying.find(
    ({ kind, vhost, settings }) =>
      kind === 'binding' &&
      vhost === item.vhost &&
      ((settings.destination_type === item.kind && settings.destination === item.name) ||
        (item.kind === 'exchange' && settings.source === item.name)),
  );
  return binding && `it has the binding ${binding.name}`;
}

/** Why a queue must stay that something else sends to by its name, through the default exchange. */
function whyNamed(queue: Item, staying: Item[]): string | undefined {
  function sendsToIt(item: Item): boolean {
    if (item.kind === 'shovel') return givesTo(item, queue);
    if (item.vhost !== queue.vhost || (item.kind !== 'queue' && item.kind !== 'policy')) return false;
    const [table, prefix] =
      item.kind === 'queue' ? [item.settings['arguments'], 'x-'] : [item.settings['definition'], ''];
    const setting = (name: string): unknown => Object(table)[`${prefix}dead-letter-${name}`];
    return setting('exchange') === '' && setting('routing-key') === queue.name;
  }
  const sender = queue.kind === 'queue' ? staying.find(sendsToIt) : undefined;
  return sender && `the ${sender.kind} ${sender.name} sends messages to it`;
}

/** What warrenctl has made, the brokers still have, and the configuration no longer names. */
export function formerItems(wanted: Item[], live: Item[], { made }: Ledger): Item[] {
  const [own, ids] = [new Set(made), new Set(wanted.map(idOf))];
  return live.filter((item) => own.has(idOf(item)) && !ids.has(idOf(item)));
}

/** In the order in which they are safe: nothing goes before what replaces it is there. `busy` says by id why a queue must stay. */
export function decide(wanted: Item[], live: Item[], ledger: Ledger, busy: Map<string, string>): Step[] {
  const found = new Map(live.map((item) => [idOf(item), item]));
  const making = wanted.flatMap((item): Step[] => {
    const was = found.get(idOf(item));
    if (!was) return [{ action: 'create', item }];
    return textOf(was.settings) === textOf(item.settings) ? [] : [{ action: 'update', item, was }];
  });
  refuseFixed(making);
  const former = formerItems(wanted, live, ledger);
  const leaving = new Set(former);
  const staying = live.filter((item) => !leaving.has(item));
  const going = former.map((item): Step => {
    const why = busy.get(idOf(item)) ?? whyBound(item, staying) ?? whyNamed(item, [...staying, ...wanted]);
    return why ? { action: 'keep', item, why } : { action: 'remove', item };
  });
  const rank = ({ item }: Step): number => KINDS.indexOf(item.kind);
  return [...making.sort((a, b) => rank(a) - rank(b)), ...going.sort((a, b) => rank(b) - rank(a))];
}

/** The ledger once the steps are done. What was there already, just as it is declared, stays its owner's. */
export function ledgerAfter(ledger: Ledger, wanted: Item[], steps: Step[]): Ledger {
  const ids = (...actions: Step['action'][]): string[] =>
    steps.filter(({ action }) => actions.includes(action)).map(({ item }) => idOf(item));
  const declared = new Set(wanted.map(idOf));
  const made = new Set([...ledger.made.filter((id) => declared.has(id)), ...ids('create', 'update', 'keep')]);
  return { made: [...made].sort(), kept: ids('keep').sort() };
}
