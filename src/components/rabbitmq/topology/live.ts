// Reads and changes the topology that the brokers have.
import * as z from 'zod';
import type { Run } from '../../../engine/run.ts';
import { Failure, messageOf } from '../../../errors.ts';
import { parseAnswer } from '../../../net/answer.ts';
import { Refused } from '../../../net/api.ts';
import { Management } from '../../../programs/rabbitmq/management.ts';
import { some } from '../../../text/words.ts';
import { askQueue, CLIENT_NAME } from '../cluster/amqp.ts';
import { adminLogin, management, requireBrokers } from '../cluster/management.ts';
import { appNames, ENGINE_USER } from '../names.ts';
import type { Ledger } from './decide.ts';
import {
  bindingItem,
  exchangeItem,
  type Item,
  labelOf,
  parameterItems,
  policyItem,
  queueItem,
  queueTypeOf,
} from './items.ts';
import { withoutLogins } from './shovels.ts';

/** In the brokers' own data, so that it is in every backup of the topology, and needs no state folder. */
export const LEDGER_NAME = 'warrenctl-topology';

/** It is kept as text, since RabbitMQ does not tell an empty list from an empty table. */
export function ledgerIn(text: unknown): Ledger {
  if (!text) return { made: [], kept: [] };
  const ids = z.array(z.string());
  return parseAnswer(
    `RabbitMQ, asked for ${LEDGER_NAME},`,
    z.object({ made: ids, kept: ids }),
    JSON.parse(String(text)),
  );
}

export async function readLedger(run: Run): Promise<Ledger> {
  return ledgerIn(await management(run).globalParameter(LEDGER_NAME, z.string()));
}

export function writeLedger(run: Run, ledger: Ledger): Promise<void> {
  return management(run).setGlobalParameter(LEDGER_NAME, ledger.made.length > 0 ? JSON.stringify(ledger) : undefined);
}

export async function liveItems(run: Run): Promise<Item[]> {
  const api = management(run);
  const [exchanges, queues, bindings, policies, ofOperators, parameters] = await Promise.all([
    api.exchanges(),
    api.queues(),
    api.bindings(),
    api.policies(),
    api.operatorPolicies(),
    api.parameters(),
  ]);
  return [
    ...exchanges.map(exchangeItem),
    ...queues.map(queueItem),
    ...bindings.filter(({ source }) => source !== '').map((each) => bindingItem(each.vhost, each, each.properties_key)),
    ...policies.map((each) => policyItem(each)),
    ...ofOperators.map((each) => policyItem(each, 'operator policy')),
    ...parameters.flatMap(parameterItems),
  ];
}

/** The administrator has no rights in a virtual host that somebody else has made. */
export async function enterVirtualHost(run: Run, vhost: string): Promise<void> {
  const [api, { username }] = [management(run), await adminLogin(run)];
  if (!(await api.hasPermission(vhost, username)))
    await api.putPermission(vhost, username, { configure: '.*', write: '.*', read: '.*' });
}

async function putItem(api: Management, item: Item): Promise<void> {
  try {
    await api.declare(item);
  } catch (error) {
    if (!(error instanceof Refused) || error.status !== 400) throw error;
    throw new Failure(
      `RabbitMQ does not take the ${item.kind} ${labelOf(item)}: ${withoutLogins(error.message.replace(/^.*? refused \S+ \S+ /, ''))}`,
      'Correct it in the configuration, and apply again.',
    );
  }
}

/** More than this are shared out among the brokers, which also spreads the queues' leaders. */
const MANY_ITEMS = 50;

export async function putItems(run: Run, items: Item[]): Promise<void> {
  const brokers = await requireBrokers(run);
  const firsts = items.length > MANY_ITEMS ? brokers : [brokers[0]];
  await run.onEach([...firsts.entries()], ([turn, first]) => {
    const api = management(run, [first, ...brokers.filter((other) => other !== first)]);
    const share = items.filter((_, index) => index % firsts.length === turn);
    return run.onEach(share, (item) => putItem(api, item));
  });
}

/** Why a queue must not be deleted, or undefined where it is empty and has no consumers but `leaving`. */
export async function whyBusy(run: Run, queue: Item, leaving = 0): Promise<string | undefined> {
  // Its counters lag behind, and RabbitMQ cannot be asked to delete only an empty one.
  if (queueTypeOf(queue) === 'stream') return 'a stream keeps the messages that were read';
  const [[broker], login] = await Promise.all([requireBrokers(run), adminLogin(run)]);
  try {
    // Only the statistics count messages that are not yet acknowledged, and only the queue itself knows the latest.
    const [counted, { messageCount, consumerCount }] = await Promise.all([
      management(run).queueState(queue.vhost, queue.name),
      askQueue(run, broker, { ...login, virtualHost: queue.vhost }, (channel) => channel.checkQueue(queue.name)),
    ]);
    const messages = messageCount + (counted?.messages_unacknowledged ?? 0);
    if (messages > 0) return `it holds ${messages} ${messages === 1 ? 'message' : 'messages'}`;
    if (consumerCount > leaving) return 'it has a consumer';
    // A quorum queue without a leader says that it is empty.
    if (!['running', 'idle', undefined].includes(counted?.state)) return `its state is ${counted?.state}`;
    // RabbitMQ can be asked to delete only an empty one. Any other would take along what had arrived since the count.
    return queueTypeOf(queue) === 'classic' ? undefined : await whyReachable(run, queue);
  } catch (error) {
    return `it cannot say what it holds: ${messageOf(error).replace(/\.$/, '')}`;
  }
}

/** Whether it is gone. One that has come into use since the plan stays. */
export async function removeItem(run: Run, item: Item): Promise<boolean> {
  if (item.kind === 'queue' && (await whyBusy(run, item))) return false;
  if (queueTypeOf(item) === 'classic') return management(run).delete(item, ['if-empty', 'if-unused']);
  return management(run).delete(item, item.kind === 'exchange' ? ['if-unused'] : []);
}

// Whether a message can reach a queue that has no binding. The default exchange routes to every queue by its name.

/** A pattern that only RabbitMQ can read may match. */
function allowsDefaultExchange(pattern: string): boolean {
  try {
    return pattern !== '' && new RegExp(pattern).test('amq.default');
  } catch {
    return true;
  }
}

/** Who may publish through it: every user but warrenctl's own, and those while a client of somebody else's has their login. */
async function whyReachable(run: Run, { vhost }: Item): Promise<string | undefined> {
  const api = management(run);
  const [admin, permissions, connections] = await Promise.all([
    adminLogin(run),
    api.permissions(vhost),
    api.connections(vhost),
  ]);
  const isConnected = (name: string): boolean =>
    connections.some(
      ({ user, client_properties: own }) => user === name && own && own['connection_name'] !== CLIENT_NAME,
    );
  // Vault makes an application's user only when it logs in.
  const declared = Object.entries(run.config.rabbitmq?.applications ?? {}).map(([name, application]) => ({
    user: appNames(name).user,
    write: application.permissions[vhost]?.write ?? '',
  }));
  const writers = [...declared, ...permissions]
    .filter(
      ({ user, write }) =>
        allowsDefaultExchange(write) && (![admin.username, ENGINE_USER].includes(user) || isConnected(user)),
    )
    .map(({ user }) => user);
  return writers.length > 0
    ? `${some([...new Set(writers)], 3)} may publish to it through the default exchange`
    : undefined;
}
