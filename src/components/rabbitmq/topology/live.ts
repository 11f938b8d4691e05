// Reads and changes the topology that the brokers have.
import type { Run } from '../../../engine/run.ts';
import { Failure, messageOf } from '../../../errors.ts';
import { asPassing, Refused, unlessRefused } from '../../../net/api.ts';
import { withAmqp, withDeadline } from '../cluster/amqp.ts';
import { adminLogin, apiPath, managementApi, requireBrokers } from '../cluster/management.ts';
import { whyReachable } from './arrivals.ts';
import type { Ledger } from './decide.ts';
import {
  type Binding,
  bindingItem,
  exchangeItem,
  isStream,
  type Item,
  labelOf,
  type Listed,
  type ListedPolicy,
  policyItem,
  queueItem,
  type Table,
} from './items.ts';
import { withoutLogins } from './shovels.ts';

/** In the brokers' own data, so that it is in every backup of the topology, and needs no state folder. */
export const LEDGER_NAME = 'warrenctl-topology';
const LEDGER = apiPath('global-parameters', LEDGER_NAME);
const COLLECTIONS = {
  exchange: ['exchanges'],
  queue: ['queues'],
  policy: ['policies'],
  shovel: ['parameters', 'shovel'],
};

/** A broker that is starting, stopping or cut off answers with errors for a moment. */
async function get<T>(run: Run, path: string): Promise<T | undefined> {
  try {
    return await (await managementApi(run)).find<T>(path);
  } catch (error) {
    throw asPassing(error);
  }
}

export async function readLedger(run: Run): Promise<Ledger> {
  const found = await get<{ value: string }>(run, LEDGER);
  return found ? (JSON.parse(found.value) as Ledger) : { made: [], kept: [] };
}

/** As text, since RabbitMQ does not tell an empty list from an empty table. */
export async function writeLedger(run: Run, ledger: Ledger): Promise<void> {
  const api = await managementApi(run);
  if (ledger.made.length > 0) await api.call('PUT', LEDGER, { value: JSON.stringify(ledger) });
  else await unlessRefused(api.call('DELETE', LEDGER), 404);
}

export async function liveItems(run: Run): Promise<Item[]> {
  const [exchanges = [], queues = [], bindings = [], policies = [], parameters = []] = await Promise.all([
    get<Listed[]>(run, '/api/exchanges?disable_stats=true'),
    get<Listed[]>(run, '/api/queues?disable_stats=true'),
    get<(Binding & { vhost: string; properties_key: string })[]>(run, '/api/bindings'),
    get<ListedPolicy[]>(run, '/api/policies'),
    get<{ component: string; vhost: string; name: string; value: Table }[]>(run, '/api/parameters'),
  ]);
  return [
    ...exchanges.map(exchangeItem),
    ...queues.map(queueItem),
    ...bindings.filter(({ source }) => source !== '').map((each) => bindingItem(each.vhost, each, each.properties_key)),
    ...policies.map(policyItem),
    ...parameters
      .filter(({ component }) => component === 'shovel')
      .map(({ vhost, name, value }): Item => ({ kind: 'shovel', vhost, name, settings: value })),
  ];
}

function pathOf(item: Item): string {
  if (item.kind !== 'binding') return apiPath(...COLLECTIONS[item.kind], item.vhost, item.name);
  const { source, destination, destination_type } = item.settings;
  const handle = item.handle === undefined ? [] : [item.handle];
  return apiPath('bindings', item.vhost, 'e', source, destination_type.charAt(0), destination, ...handle);
}

/** The administrator has no rights in a virtual host that somebody else has made. */
export async function enterVirtualHost(run: Run, vhost: string): Promise<void> {
  const [api, { username }] = await Promise.all([managementApi(run), adminLogin(run)]);
  const path = apiPath('permissions', vhost, username);
  if (!(await api.find(path))) await api.call('PUT', path, { configure: '.*', write: '.*', read: '.*' });
}

export async function putItem(run: Run, item: Item): Promise<void> {
  const body = item.kind === 'shovel' ? { value: item.settings } : item.settings;
  try {
    await (await managementApi(run)).call(item.kind === 'binding' ? 'POST' : 'PUT', pathOf(item), body);
  } catch (error) {
    if (!(error instanceof Refused) || error.status !== 400) throw error;
    throw new Failure(
      `RabbitMQ does not take the ${item.kind} ${labelOf(item)}: ${withoutLogins(error.message.replace(/^.*? refused \S+ \S+ /, ''))}`,
      'Correct it in the configuration, and apply again.',
    );
  }
}

function isClassic(item: Item): boolean {
  return item.kind === 'queue' && (item.settings['arguments'] as Table)['x-queue-type'] === 'classic';
}

/** Why a queue must not be deleted, or undefined where it is empty and has no consumers but `leaving`. */
export async function whyBusy(run: Run, queue: Item, leaving = 0): Promise<string | undefined> {
  // Its counters lag behind, and RabbitMQ cannot be asked to delete only an empty one.
  if (isStream(queue)) return 'a stream keeps the messages that were read';
  const [[broker], login] = await Promise.all([requireBrokers(run), adminLogin(run)]);
  try {
    // Only the statistics count messages that are not yet acknowledged, and only the queue itself knows the latest.
    const [counted, { messageCount, consumerCount }] = await Promise.all([
      get<{ messages_unacknowledged?: number; state?: string }>(run, pathOf(queue)),
      withAmqp(run, broker, { ...login, virtualHost: queue.vhost }, async (connection) =>
        withDeadline('the queue', (await connection.createChannel()).on('error', () => {}).checkQueue(queue.name)),
      ),
    ]);
    const messages = messageCount + (counted?.messages_unacknowledged ?? 0);
    if (messages > 0) return `it holds ${messages} ${messages === 1 ? 'message' : 'messages'}`;
    if (consumerCount > leaving) return 'it has a consumer';
    // A quorum queue without a leader says that it is empty.
    if (!['running', 'idle', undefined].includes(counted?.state)) return `its state is ${counted?.state}`;
    // RabbitMQ can be asked to delete only an empty one. Any other would take along what had arrived since the count.
    return isClassic(queue) ? undefined : await whyReachable(run, queue);
  } catch (error) {
    return `it cannot say what it holds: ${messageOf(error).replace(/\.$/, '')}`;
  }
}

/** Whether it is gone. One that has come into use since the plan stays. */
export async function removeItem(run: Run, item: Item): Promise<boolean> {
  if (item.kind === 'queue' && (await whyBusy(run, item))) return false;
  const condition =
    item.kind === 'exchange' ? '?if-unused=true' : isClassic(item) ? '?if-empty=true&if-unused=true' : '';
  const request = { method: 'DELETE', path: pathOf(item) + condition };
  const isRefusal = (status: number): boolean => status >= 300 && status !== 404 && !(status === 400 && condition);
  return (await (await managementApi(run)).demand(request, isRefusal)).status !== 400;
}
