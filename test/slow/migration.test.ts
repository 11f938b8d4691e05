// Programs outside the cluster: docs/migration.md step by step, then logins that last or renew themselves. In order.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { labPrograms } from '../../lab/programs.ts';
import { packageRoot } from '../../src/package.ts';
import { copyOf, EVERYTHING, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { startOldRabbitmq } from '../support/old-rabbitmq.ts';
import { tryPika } from '../support/pika.ts';
import { Site } from '../support/site.ts';

const SLOWLY = { timeout: 120_000, interval: 1000 };
const PASSWORDS = { checkout: 'p@ss/word 1', billing: 'pässword', mover: 'mover' };

/** The guide's own settings, in its order. */
const STEPS = [...readFileSync(join(packageRoot, 'docs/migration.md'), 'utf8').matchAll(/^```yaml\n([^]*?)^```/gm)].map(
  ([, text]) => parse(text!).rabbitmq,
);

describeLab('moving in from RabbitMQ 3.13', () => {
  const lab = useLab(() => copyOf('one'));
  const children = [];
  let site: Site;
  let old;
  const path = (name) => join(site.folder, name);
  const configure = (rabbitmq) =>
    site.configure({ node1: ['server', 'worker'] }, { ...WHOLE_STACK, rabbitmq: { nodes: 1, ...rabbitmq } });
  const ctl = (line) => site.on('node1', `docker exec $(docker ps -q --filter name=^rabbitmq-) rabbitmqctl -q ${line}`);

  function point(user, server) {
    writeFileSync(
      path('next.url'),
      `${server.replace('//', `//${user}:${encodeURIComponent(PASSWORDS[user])}@`)}/shop`,
    );
    renameSync(path('next.url'), path(`${user}.url`));
  }

  function startClient(task, user) {
    point(user, `amqp://${lab().address}`);
    const child = lab().exec(process.execPath, [
      join(packageRoot, 'test/support/old-client.js'),
      task,
      path(`${user}.url`),
      path('management/ca.pem'),
    ]);
    let said = '';
    child.stdout.on('data', (chunk) => (said += chunk));
    children.push(child);
    return () => said.split('\n').slice(0, -1);
  }

  beforeAll(async () => {
    site = new Site(lab(), '.');
    old = await startOldRabbitmq(lab());
    const classic = (vhost, name, more = {}) => ({
      vhost,
      name,
      durable: true,
      auto_delete: false,
      arguments: {},
      ...more,
    });
    await old.api('POST', 'definitions', {
      vhosts: [{ name: 'shop' }, { name: 'a/b' }],
      exchanges: [classic('shop', 'orders', { type: 'topic' })],
      queues: [
        classic('shop', 'billing'),
        classic('a/b', 'idle one'),
        classic('shop', 'scratch', { auto_delete: true }),
      ],
      bindings: [
        {
          vhost: 'shop',
          source: 'orders',
          destination: 'billing',
          destination_type: 'queue',
          routing_key: '#',
          arguments: {},
        },
      ],
      policies: [
        {
          vhost: 'shop',
          name: 'mirrors',
          pattern: '.*',
          'apply-to': 'queues',
          priority: 0,
          definition: { 'ha-mode': 'all' },
        },
      ],
    });
    for (const [name, password] of Object.entries(PASSWORDS))
      await old.api('PUT', `users/${name}`, { password, tags: '' });
    for (const each of ['shop/checkout', 'shop/billing', 'shop/mover', 'a%2Fb/mover', 'a%2Fb/guest'])
      await old.api('PUT', `permissions/${each}`, EVERYTHING);
    await old.api('PUT', 'topic-permissions/shop/checkout', { exchange: 'orders', write: '^order\\.', read: '' });
    await old.api('PUT', 'operator-policies/shop/bounded', {
      pattern: '.*',
      definition: { 'max-length': 1_000_000 },
      'apply-to': 'queues',
    });
    await old.api('PUT', 'vhost-limits/shop/max-connections', { value: 500 });
    await old.api('PUT', 'parameters/federation-upstream/shop/east', {
      value: { uri: `amqp://mover:far-secret@${lab().address}:1` },
    });
    await old.api('POST', 'exchanges/a%2Fb/amq.default/publish', {
      routing_key: 'idle one',
      payload: 'x',
      payload_encoding: 'string',
      properties: {},
    });
  });
  afterAll(async () => {
    for (const child of children) child.kill();
    await Promise.all([...children, old?.stop()]);
  });

  test('clients keep their passwords, and no confirmed message is lost', async () => {
    const [confirmed, received] = [startClient('publish', 'checkout'), startClient('consume', 'billing')];
    const goesOn = (numbers, from = numbers().length) =>
      expect.poll(() => numbers().length, SLOWLY).toBeGreaterThan(from + 5);
    const here = `amqps://${lab().host('node1').address}`;

    await old.ctl('export_definitions', 'old.json');
    await configure(STEPS[0]);
    const remarks = await site.run('validate');
    expect(remarks).toContain('the user that anyone can guess: guest');
    expect(remarks).toContain('temporary queues, which their clients declare: scratch in shop');
    expect(remarks).toContain('in policies: mirrors in shop');
    expect(await site.run('apply --yes')).toContain('Not taken from');
    expect((await site.run('plan --check')) + (await site.run('status'))).not.toContain('Not taken');
    expect(await ctl('list_users')).not.toContain('guest');
    expect(await ctl('list_operator_policies -p shop')).toMatch(/bounded.*max-length/);
    expect(await ctl('list_vhost_limits -p shop')).toContain('500');
    expect(await ctl('list_parameters -p shop')).toContain('federation-upstream\teast');
    expect(await ctl('list_topic_permissions -p shop')).toContain('checkout\torders');

    await site.run('credentials --out management');
    point('billing', here);
    await site.on(
      'node1',
      `printf %s amqp://mover:mover@${lab().address} | vault kv put secret/rabbitmq/remotes/old uri=-`,
    );
    await configure({ ...STEPS[0], ...STEPS[1] });
    expect(await site.run('plan')).not.toContain('mover:');
    await site.run('apply --yes');
    await goesOn(received);
    point('checkout', here);
    await expect.poll(() => old.ctl('-q', 'list_connections', 'user'), SLOWLY).not.toMatch(/checkout|billing/);
    for (const vhost of ['shop', 'a/b'])
      await expect.poll(() => old.ctl('-s', 'list_queues', '-p', vhost, 'messages'), SLOWLY).toMatch(/^[0\n]+$/);

    await configure(STEPS[0]);
    expect(await site.run('apply --yes')).toMatch(/remove shovel drain-/);
    await old.stop();
    await goesOn(confirmed);
    const all = confirmed();
    await expect.poll(() => all.filter((number) => !received().includes(number)), SLOWLY).toEqual([]);
    await expect.poll(() => site.run('queues'), SLOWLY).toMatch(/a\/b +idle one +classic +1 /);
    for (const child of children) child.kill();
  });

  const applications = {
    invoices: { login: 'password', permissions: { shop: EVERYTHING } },
    reports: { ttl: '1m', permissions: { shop: EVERYTHING } },
  };

  test('operator policies, limits and upstreams can be declared, and the users go with the file', async () => {
    const shop = {
      limits: { 'max-queues': 50 },
      operator_policies: { short: { pattern: '^x', definition: { 'message-ttl': 5 } } },
      federation_upstreams: { west: { remote: 'old', settings: { 'prefetch-count': 7 } } },
    };
    await configure({ plugins: STEPS[0].plugins, virtual_hosts: ['shop'], topology: { shop }, applications });
    expect(await site.run('plan')).not.toMatch(/mover:|far-secret/);
    await site.run('apply --yes');
    await site.run('plan --check');
    expect(await ctl('list_vhost_limits -p shop')).toMatch(/^limits\n\{"max-queues":50\}$|^\{"max-queues":50\}$/);
    expect((await ctl('list_parameters -p shop')) + (await ctl('list_operator_policies -p shop'))).toMatch(
      /^(?![^]*(east|bounded))[^]*west[^]*short/,
    );
    expect(await ctl('list_users')).not.toContain('checkout');
  });

  test('a password lasts, and is rotated with no gap', async () => {
    expect(await site.run('credentials invoices --out first')).toMatch(/Wrote ca.pem, url, connection.json to \S+$/);
    await site.run('rotate passwords --application invoices --pause --yes');
    await site.run('credentials invoices --out second');
    for (const folder of ['first', 'second']) expect(await tryPika(lab(), folder)).toBe('received hello');
    await site.run('rotate passwords --yes');
    expect([await tryPika(lab(), 'first'), await tryPika(lab(), 'second')]).toEqual([
      expect.stringContaining('ACCESS_REFUSED'),
      'received hello',
    ]);
  });

  test('a Vault Agent keeps the files of a short-lived login fresh', async () => {
    await site.run('credentials reports --agent --out agent');
    children.push(lab().exec((await labPrograms()).vault.path, ['agent', '-config=agent.hcl'], { cwd: path('agent') }));
    const files = () =>
      ['url', 'certificate.pem'].map(
        (name) => existsSync(path(`agent/${name}`)) && readFileSync(path(`agent/${name}`), 'utf8'),
      );
    await expect.poll(files, SLOWLY).not.toContain(false);
    const first = files();
    await expect.poll(() => files().filter((text, index) => text === first[index]), SLOWLY).toEqual([]);
    expect(await tryPika(lab(), 'agent')).toBe('received hello');
  });

  test('an application that leaves takes its password and its agent along', async () => {
    await configure({ plugins: STEPS[0].plugins, virtual_hosts: ['shop'] });
    await site.run('apply --yes');
    expect(await tryPika(lab(), 'second')).toContain('ACCESS_REFUSED');
    expect(
      await site.on('node1', 'vault list auth/rabbitmq-agents/role 2>&1 || :; vault kv list secret/rabbitmq'),
    ).not.toMatch(/reports|applications/);
  });
});
