// One host with one broker. The tests run in order, and each leaves what the next one needs.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { CONTAINER, useBrokers } from '../support/brokers.ts';
import { copyOf, EVERYTHING } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';

const ODD = `a b/c "d" 'e' 50%+?#&~ 注文 заказ {{x}}`;
const KEY = ODD.replace('~', '');
const ODD_BINDING = { exchange: ODD, routing_key: KEY, arguments: { [ODD]: ODD, 'x-match': 'any', n: [1, 2.5, true] } };
const SHOP = {
  exchanges: {
    orders: { type: 'topic' },
    audit: { type: 'fanout', internal: true, bindings: [{ exchange: 'orders', routing_key: '#' }] },
  },
  queues: {
    billing: { bindings: [{ exchange: 'orders', routing_key: 'order.*' }] },
    history: { type: 'stream', arguments: { 'x-max-age': '7D' }, bindings: [{ exchange: 'audit' }] },
    quick: { type: 'classic' },
    outbox: {},
  },
  policies: { retries: { pattern: '^billing$', definition: { 'delivery-limit': 5, 'dead-letter-exchange': '' } } },
  shovels: { [ODD]: { from: { queue: 'outbox' }, to: { queue: ODD, virtual_host: ODD } } },
};
const ODD_HOST = {
  exchanges: { [ODD]: { type: 'headers' } },
  queues: { [ODD]: { bindings: [ODD_BINDING] } },
  policies: { [ODD]: { pattern: '注文', apply_to: 'queues', priority: 2, definition: { 'max-length': 100 } } },
};

describeLab('topology', () => {
  const brokers = useBrokers(() => copyOf('one'));
  const api = async (method, names, body?) =>
    (await brokers.management(method, names.map(encodeURIComponent).join('/'), body)).body;
  const publish = (exchange, routing_key, vhost = 'shop') =>
    api('POST', ['exchanges', vhost, exchange, 'publish'], {
      routing_key,
      properties: {},
      payload: 'hello',
      payload_encoding: 'string',
    });
  const take = (queue, vhost = 'shop') =>
    api('POST', ['queues', vhost, queue, 'get'], { count: 10, ackmode: 'ack_requeue_false', encoding: 'auto' });
  const names = async (kind, vhost = 'shop') =>
    (await api('GET', [kind, vhost])).map(({ name }) => name).filter((name) => name && !name.startsWith('amq.'));
  const planned = async () =>
    JSON.parse(await brokers.succeeds('plan', 'rabbitmq', '--json')).changes.map(({ action, kind, name, note }) =>
      [action, kind, name, ...(note ? [`(${note})`] : [])].join(' '),
    );
  const declare = (shop) => brokers.configure({ topology: { shop, [ODD]: ODD_HOST } });

  beforeAll(async () => {
    await brokers.configure({ nodes: 1, plugins: ['shovel'], virtual_hosts: ['shop', ODD] });
    await declare(SHOP);
    await brokers.succeeds('apply', '--yes');
    await brokers.saveLogin();
  });

  test('what is declared routes messages, under its own names, and a second plan is empty', async () => {
    expect(await planned()).toEqual([]);
    expect(await api('GET', ['queues', 'shop', 'billing'])).toMatchObject({ type: 'quorum', durable: true });
    expect(await api('GET', ['bindings', ODD, 'e', ODD, 'q', ODD])).toMatchObject([
      { source: ODD, destination: ODD, routing_key: KEY, arguments: ODD_BINDING.arguments },
    ]);
    await publish('orders', 'order.placed');
    expect(await take('billing')).toHaveLength(1);
    await publish('amq.default', 'outbox');
    await expect.poll(() => take(ODD, ODD), { timeout: 20_000 }).toHaveLength(1);
  });

  test('plan and verify show drift, and apply mends it', async () => {
    await api('DELETE', ['bindings', 'shop', 'e', 'orders', 'q', 'billing', 'order.%2A']);
    await api('PUT', ['policies', 'shop', 'retries'], { pattern: '^billing$', definition: { 'delivery-limit': 1 } });
    await api('DELETE', ['queues', 'shop', 'quick']);
    await api('DELETE', ['parameters', 'shovel', 'shop', ODD]);
    expect(await planned()).toEqual([
      'update policy retries in shop',
      'create queue quick in shop',
      'create binding orders to billing for order.* in shop',
      `create shovel ${ODD} in shop`,
    ]);
    expect((await brokers.findings()).map(({ id }) => id)).toEqual(['rabbitmq.topology', 'rabbitmq.shovels']);
    await brokers.apply();
    expect(await planned()).toEqual([]);
  });

  test('a change that cannot be made in place is refused before any other', async () => {
    const queues = { ...SHOP.queues, quick: {}, fresh: {} };
    await declare({ ...SHOP, queues, exchanges: { ...SHOP.exchanges, orders: { type: 'fanout' } } });
    const said = await brokers.fails('apply', 'rabbitmq', '--yes');
    expect(said).toContain('queue quick in shop: type is "classic", and would be "quorum".');
    expect(said).toContain('exchange orders in shop: type is "topic", and would be "fanout".');
    expect(said).toContain('move the messages with a shovel');
    expect(await names('queues')).not.toContain('fresh');
  });

  test('what RabbitMQ refuses is named', async () => {
    await declare({ ...SHOP, policies: { ...SHOP.policies, typo: { pattern: '.', definition: { 'max-lenght': 1 } } } });
    expect(await brokers.fails('apply', 'rabbitmq', '--yes')).toMatch(
      /does not take the policy typo in shop: .*max-lenght/,
    );
    await declare(SHOP);
    await brokers.apply('--no-verify');
  });

  test("a remote's URL comes from Vault, and is never shown", async () => {
    const away = { from: { queue: 'quick' }, to: { queue: 'inbox', remote: 'other' } };
    await declare({ ...SHOP, shovels: { ...SHOP.shovels, away } });
    expect(await brokers.fails('plan', 'rabbitmq')).toContain('vault kv put secret/rabbitmq/remotes/other uri=-');
    await api('PUT', ['users', 'far'], { password: 'far-password', tags: '' });
    await api('PUT', ['permissions', '/', 'far'], EVERYTHING);
    const uri = 'amqps://far:far-password@rabbitmq.service.consul:5671/%2F?cacertfile=/local/ca.pem&verify=verify_peer';
    await brokers.vault(['kv', 'put', 'secret/rabbitmq/remotes/other', `uri=${uri}`]);
    const plan = await brokers.succeeds('plan', 'rabbitmq');
    expect(plan).toContain('amqps://rabbitmq.service.consul:5671/%2F"');
    expect(plan).not.toContain('far-password');
    await brokers.apply();
    await publish('amq.default', 'quick');
    await expect.poll(() => take('inbox', '/'), { timeout: 20_000 }).toHaveLength(1);
  });

  test('topic permissions reach both kinds of login, and leave again', async () => {
    const both = (shop) => ({
      applications: { one: { permissions: { shop } }, two: { login: 'certificate', permissions: { shop } } },
    });
    await brokers.configure(
      both({ ...EVERYTHING, topics: { orders: { write: '^order\\.' }, 'amq.topic': { read: 'x' } } }),
    );
    await brokers.apply();
    await brokers.succeeds('credentials', 'one');
    const held = (await api('GET', ['topic-permissions'])).filter(({ exchange }) => exchange === 'orders');
    expect(held.map(({ user, write, read }) => [user.slice(0, 7), write, read]).sort()).toEqual([
      ['app-one', '^order\\.', ''],
      ['app-two', '^order\\.', ''],
    ]);
    expect(await planned()).toEqual([]);
    await brokers.configure(both(EVERYTHING));
    await brokers.apply('--no-verify');
    expect(await api('GET', ['topic-permissions'])).toEqual([]);
    await brokers.configure({ applications: {} });
    await brokers.apply('--no-verify');
  });

  test('a definitions file from a real broker brings all back that it says it takes', async () => {
    await api('PUT', ['vhosts', 'old'], {});
    await api('PUT', ['exchanges', 'old', ODD], { type: 'topic', durable: true });
    await api('PUT', ['queues', 'old', ODD], { durable: true, arguments: { 'x-message-ttl': 60_000 } });
    await api('PUT', ['queues', 'old', 'jobs'], { durable: true, arguments: { 'x-queue-type': 'quorum' } });
    await api('PUT', ['queues', 'old', 'brief'], { durable: true, auto_delete: true });
    await api('POST', ['bindings', 'old', 'e', ODD, 'q', ODD], { routing_key: ODD });
    await api('PUT', ['policies', 'old', ODD], { pattern: '.', definition: { expires: 86_400_000 } });
    const exported = async () =>
      JSON.parse(await brokers.on('node1', `docker exec ${CONTAINER} rabbitmqctl -q export_definitions -`));
    const inOld = (all) =>
      ['exchanges', 'queues', 'bindings', 'policies']
        .flatMap((kind) => all[kind].filter(({ vhost, name }) => vhost === 'old' && name !== 'brief'))
        .map((each) => JSON.stringify(each))
        .sort();
    const before = await exported();
    writeFileSync(join(brokers.lab.directory, 'old.json'), JSON.stringify(before));
    await api('DELETE', ['vhosts', 'old']);
    await brokers.configure({ definitions: 'old.json' });
    const { stderr, exitCode } = await brokers.lab.warrenctl(['apply', 'rabbitmq', '--yes']);
    expect(exitCode, stderr).toBe(0);
    expect(stderr).toMatch(/Not taken from rabbitmq.definitions:[^]*temporary queues.*: brief in old[^]*users.*: far/);
    expect(stderr).not.toContain('far-password');
    expect(inOld(await exported())).toEqual(inOld(before));
    expect(inOld(before)).toHaveLength(5);
    expect(await planned()).toEqual([]);
    await brokers.configure({ definitions: undefined });
    await brokers.apply('--no-verify');
    expect(await names('queues', 'old')).toEqual([]);
    // It was there before the file named it.
    expect(await names('queues', '/')).toEqual(['inbox']);
  });

  test("what leaves the configuration goes, but for messages and what is an application's", async () => {
    await api('PUT', ['queues', 'shop', 'theirs'], { durable: true });
    await api('POST', ['bindings', 'shop', 'e', 'orders', 'q', 'theirs'], { routing_key: 'other' });
    await publish('orders', 'order.placed');
    await brokers.configure({ topology: {} });
    expect((await planned()).filter((line) => line.startsWith('keep')).sort()).toEqual([
      'keep exchange orders in shop (it has the binding orders to theirs for other)',
      'keep queue billing in shop (it holds 1 message)',
      'keep queue history in shop (a stream keeps the messages that were read)',
    ]);
    await brokers.apply();
    expect((await names('queues')).sort()).toEqual(['billing', 'history', 'theirs']);
    expect(await names('exchanges')).toEqual(['orders']);
    expect([...(await names('queues', ODD)), ...(await names('exchanges', ODD)), ...(await names('policies'))]).toEqual(
      [],
    );
    expect(await planned()).toEqual([]);
    expect(await brokers.findings()).toMatchObject([{ id: 'rabbitmq.topology', status: 'warning' }]);

    expect(await take('billing')).toHaveLength(1);
    await api('DELETE', ['queues', 'shop', 'history']);
    await api('DELETE', ['queues', 'shop', 'theirs']);
    // An empty queue without a binding still gets what is published to its name.
    await api('PUT', ['permissions', 'shop', 'far'], EVERYTHING);
    await brokers.apply('--no-verify');
    expect(await names('queues')).toEqual(['billing']);
    expect((await brokers.findings())[0].was).toContain('far may publish to it through the default exchange');
    await api('PUT', ['permissions', 'shop', 'far'], { ...EVERYTHING, write: '^orders$' });
    await brokers.apply();
    expect([...(await names('queues')), ...(await names('exchanges'))]).toEqual([]);
    expect(await brokers.findings()).toEqual([]);
  });

  test('verify names a private function that a release lacks', async () => {
    // The running broker gets its own module again, with that function under another name.
    const rename = `{Module, Beam, File} = code:get_object_code(rabbit_stream_queue),
      {ok, _, Chunks} = beam_lib:all_chunks(Beam),
      Renamed = [{Id, binary:replace(Data, <<"delete_all_replicas">>, <<"delete_all_replicaz">>)} || {Id, Data} <- Chunks],
      {module, _} = code:load_binary(Module, File, element(2, beam_lib:build_module(Renamed))).`;
    await brokers.ctl('node1', 'eval', rename);
    const findings = await brokers.findings();
    await brokers.ctl('node1', 'eval', 'code:purge(rabbit_stream_queue), code:load_file(rabbit_stream_queue).');
    expect(findings).toMatchObject([{ id: 'rabbitmq.internals', status: 'failed' }]);
    expect(findings[0].was).toMatch(
      /^RabbitMQ \d+\.\d+\.\d+ on rabbit@node1\S+ without rabbit_stream_queue:delete_all_replicas\/1 /,
    );
  });
});
