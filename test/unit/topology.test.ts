import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { decide, ledgerAfter } from '../../src/components/rabbitmq/topology/decide.ts';
import { idOf, wantedItems } from '../../src/components/rabbitmq/topology/items.ts';
import { withoutLogins } from '../../src/components/rabbitmq/topology/shovels.ts';
import { parseConfig } from '../../src/project/load.ts';
import { remarksOn, warningsOf } from '../../src/project/warnings.ts';
import { scratchFolder } from '../support/scratch.ts';

const configWith = (rabbitmq, nomad = {}) =>
  parseConfig({
    version: 1,
    name: 'shop',
    hosts: { a: { roles: ['server', 'worker'] } },
    consul: {},
    dns: {},
    vault: {},
    pki: { domain: 'example.internal' },
    nomad,
    rabbitmq,
  });
const inRoot = (inside, more = {}) => ({ topology: { '/': inside }, ...more });
const itemsOf = (inside) => wantedItems(configWith(inRoot(inside)).rabbitmq);
const shovel = (from, to) =>
  inRoot({ queues: { a: {}, b: {} }, shovels: { s: { from, to } } }, { plugins: ['shovel'] });

function fileWith(text) {
  const path = join(scratchFolder(), 'definitions.json');
  writeFileSync(path, text);
  return { definitions: path };
}

const exported = (list, item) => fileWith(JSON.stringify({ vhosts: [], [list]: [{ vhost: '/', name: 'x', ...item }] }));

test.for([
  [
    inRoot({ exchanges: { orders: {} }, queues: { q: { bindings: [{ exchange: 'order' }] } } }),
    /bindings\[0\].exchange is "order", and no such exchange.*orders/,
  ],
  [inRoot({ exchanges: { e: { bindings: [{ exchange: 'amq.nothing' }] } } }), /no such exchange/],
  [
    inRoot({ queues: { q: { bindings: [{ exchange: 'amq.match', routing_key: 'a~b', arguments: { a: 1 } }] } } }),
    /cannot have both/,
  ],
  [
    { applications: { a: { permissions: { '/': { topics: { events: {} } } } } } },
    /topics.events is "events", and no such exchange/,
  ],
  [{ topology: { shop: {} } }, /topology.shop is not in rabbitmq.virtual_hosts/],
  [inRoot({ queues: { 'amq.q': {} } }), /RabbitMQ reserves/],
  [inRoot({ queues: { '..': {} } }), /cannot be written in a URL/],
  [inRoot({ queues: { q: { arguments: { 'x-queue-type': 'stream' } } } }), /Use type/],
  [inRoot({ policies: { p: { pattern: '(', definition: { a: 1 } } } }), /regular expression/],
  [inRoot({ policies: { p: { pattern: '.', definition: {} } } }), /at least one setting/],
  [inRoot({ exchanges: { e: { type: 'x-random' } } }), /plugins should have random_exchange/],
  [{ ...shovel({ queue: 'a' }, { queue: 'b' }), plugins: [] }, /needs shovel in rabbitmq.plugins/],
  [shovel({ queue: 'a' }, { queue: 'c' }), /to.queue is "c", and no such queue/],
  [shovel({ queue: 'a' }, { queue: 'a' }), /back into the queue/],
  [shovel({}, { queue: 'a' }), /from should have either a queue or an exchange/],
  [shovel({ exchange: 'amq.topic' }, { queue: 'a' }), /from needs a routing_key/],
  [shovel({ queue: 'a', remote: 'old', virtual_host: '/' }, { queue: 'a' }), /cannot go with remote/],
  [{ plugins: ['mqqt'] }, /plugins\[0\] should be mqtt/],
  [{ plugins: ['web_mqtt'], config: { 'mqtt.listeners.tcp.1': 1883 } }, /with TLS only/],
  [{ names: ['mq.example.com'] }, /the CA is valid only for example.internal, consul/],
  [{ applications: { a: { permissions: {}, jobs: ['bill*'] } } }, /without wildcards/],
  [{ applications: { a: { permissions: {}, namespace: 'apps' } } }, /namespace needs jobs/],
  [{ definitions: '/nowhere.json' }, /there is no such file/],
  [() => fileWith('{"users": [{"password_hash": "secret"'), /: it is not JSON$/],
  [() => fileWith('null'), /not what `rabbitmqctl export_definitions` writes/],
  [() => fileWith('{"queues": [{"name": "q"}]}'), /which virtual host/],
  [() => fileWith('{"vhosts": [], "queues": [{"vhost": "/", "name": 1}]}'), /at queues\[0\].name/],
  [
    () => exported('policies', { pattern: '', definition: { 'federation-upstream-set': 'all' } }),
    /should have federation, for the policy "x"/,
  ],
  [() => exported('policies', { pattern: '', definition: { 'shards-per-node': 2 } }), /should have sharding/],
  [() => exported('exchanges', { type: 'x-consistent-hash' }), /should have consistent_hash_exchange/],
  [() => exported('exchanges', { type: 'x-delayed-message' }), /needs rabbitmq_delayed_message_exchange/],
  [inRoot({ queues: { q: { bindings: [{ exchange: 'amq.rabbitmq.event' }] } } }), /should have event_exchange/],
  [
    () => fileWith(`{"queues": [{"arguments": {"a": ${'['.repeat(100_000)}${']'.repeat(100_000)}}}]}`),
    /nested more than 64 levels deep/,
  ],
])('%j is refused: %s', ([rabbitmq, message]) => {
  expect(() => configWith(typeof rabbitmq === 'function' ? rabbitmq() : rabbitmq)).toThrow(message);
});

test('jobs need a Nomad that has variables', () => {
  const applications = { a: { permissions: {}, jobs: ['a'] } };
  expect(() => configWith({ applications }, { version: '1.3.5' })).toThrow('needs Nomad 1.4 or later');
});

test("a definitions file gives virtual hosts and topology, and the configuration's own wins", () => {
  const topology = { legacy: { queues: { work: {}, more: { bindings: [{ exchange: 'events' }] } } } };
  const config = configWith({ definitions: 'test/fixtures/definitions.json', topology });
  const items = wantedItems(config.rabbitmq);
  expect(items.map(({ name }) => name)).toEqual([
    'events',
    'work',
    'events to work for #',
    'both',
    'more',
    'events to more',
  ]);
  expect(items[1].settings.arguments).toEqual({ 'x-queue-type': 'quorum' });
  expect(items[3].settings.definition).toEqual({ 'max-length': 9 });
  expect(warningsOf(config)).toEqual([]);
  expect(remarksOn(config).join().split('\n  ')).toEqual([
    'Not taken from rabbitmq.definitions:',

    "single clients' queues: amq.gen-1 in legacy",
    'bindings with an end that is not taken, or not in the file: events to amq.gen-1 in legacy',
    'the mirroring that RabbitMQ 4 lacks, in policies: mirror in legacy, both in legacy',
    'users, since rabbitmq.import_users is off: old',
  ]);
});

test('every queue of the file is drained, and one that `topology` names can become a quorum queue', () => {
  const moving = { definitions: 'test/fixtures/definitions.json', plugins: ['shovel'], drain_from: 'old' };
  const items = wantedItems(
    configWith({ ...moving, topology: { legacy: { queues: { work: {}, more: {} } } } }).rabbitmq,
  );
  expect(items.filter(({ kind }) => kind === 'shovel').map(({ name, ends }) => [name, ends])).toEqual([
    ['drain-work', { from: { queue: 'work', remote: 'old' }, to: { queue: 'work' } }],
  ]);
});

test.for([
  [1000, {}, false],
  [2000, {}, true],
  [2000, { memory: 1280 }, false],
  [2000, { config: { 'vm_memory_high_watermark.relative': 0.8 } }, false],
])('%i quorum queues with %j: a warning is %s', ([count, settings, isWarned]) => {
  const queues = Object.fromEntries(Array.from({ length: count }, (_, index) => [`q${index}`, {}]));
  const warnings = warningsOf(configWith({ ...settings, topology: { '/': { queues } } }));
  expect(warnings).toEqual(
    isWarned ? [expect.stringMatching(/about 590 MiB.* at 614 MiB.*rabbitmq.memory to 1280/)] : [],
  );
});

describe('the steps', () => {
  const bound = (routing_key) =>
    itemsOf({ exchanges: { e: {} }, queues: { q: { bindings: [{ exchange: 'e', routing_key }] } } });
  const own = (items) => ({ made: items.map(idOf), kept: [] });
  const steps = (wanted, live, ledger, busy = new Map()) =>
    decide(wanted, live, ledger, busy).map(({ action, item }) => `${action} ${item.name}`);

  test('make a new binding before the old one goes', () => {
    expect(steps(bound('new'), bound('old'), own(bound('old')))).toEqual([
      'create e to q for new',
      'remove e to q for old',
    ]);
  });

  test('remove only what warrenctl made, bindings first', () => {
    expect(steps([], bound(''), own([]))).toEqual([]);
    expect(steps([], bound(''), own(bound('')))).toEqual(['remove e to q', 'remove q', 'remove e']);
    expect(steps([], bound(''), own(bound('').slice(0, 2)))).toEqual(['keep q', 'keep e']);
  });

  test('do not take over what was already there', () => {
    const [exchange, ...rest] = bound('');
    const after = ledgerAfter(own([]), bound(''), decide(bound(''), [exchange], own([]), new Map()));
    expect(after.made).toEqual(rest.map(idOf).sort());
  });

  test("refuse a change of a queue's arguments, whatever their order", () => {
    const queue = (given) => itemsOf({ queues: { q: { arguments: given } } });
    expect(steps(queue({ a: 1, b: 2 }), queue({ b: 2, a: 1 }), own([]))).toEqual([]);
    expect(() => steps(queue({ a: 1 }), queue({ b: 2 }), own([]))).toThrow(
      'b is 2, and would be not set; a is not set, and would be 1',
    );
  });
});

test.for([
  ['"amqps://me:p%40ss@host:5671/v?password=x"', '"amqps://host:5671/v"'],
  ['amqp://me:a/b@c@host', 'amqp://host'],
  ['amqp:///shop', 'amqp:///shop'],
])('%s is shown as %s', ([text, shown]) => expect(withoutLogins(text)).toBe(shown));

test.for([
  [
    'a dead-letter setting',
    { kind: 'policy', settings: { definition: { 'dead-letter-exchange': '', 'dead-letter-routing-key': 'old' } } },
  ],
  ['a shovel', { kind: 'shovel', settings: { 'dest-uri': 'amqp:///%2F', 'dest-queue': 'old' } }],
])('a queue that has left the configuration stays while %s names it', ([, sender]) => {
  const queue = { kind: 'queue', vhost: '/', name: 'old', settings: { arguments: {} } };
  const ledger = { made: [idOf(queue)], kept: [] };
  const actions = (live) => decide([], live, ledger, new Map()).map(({ action }) => action);
  expect([actions([queue]), actions([queue, { vhost: '/', name: 'sender', ...sender }])]).toEqual([
    ['remove'],
    ['keep'],
  ]);
});
