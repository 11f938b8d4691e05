import { expect, test } from 'vitest';
import { SERVER, WORKER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { Site, treasures } from '../support/site.ts';

const SECTIONS = {
  consul: { toggles: { beta: false } },
  dns: {},
  vault: {},
  pki: {},
  nomad: {},
  rabbitmq: {
    virtual_hosts: ['orders'],
    topology: {
      orders: {
        exchanges: { placed: { type: 'topic' }, inner: { internal: true, bindings: [{ exchange: 'placed' }] } },
        queues: { 'a b/ü': { bindings: [{ exchange: 'inner' }, { exchange: 'placed', routing_key: '#' }] }, spare: {} },
        policies: { short: { pattern: '.', definition: { 'max-length': 9 } } },
      },
    },
    applications: {
      shop: {
        login: 'certificate',
        jobs: ['shop'],
        permissions: { orders: { write: '.*', topics: { placed: { write: '^a' } } } },
      },
    },
  },
};

describeLab('the whole stack', () => {
  const lab = useLab({ node1: WORKER });

  /** Asks the brokers' management API, from a host that trusts the CA. */
  async function management(site: Site, host: string, path: string, method = 'GET') {
    const password = await site.on(host, 'vault kv get -field=password secret/rabbitmq/admin');
    await lab().host(host).run('command -v curl || { apt-get update && apt-get install -y curl; }');
    const url = `https://${host}.node.consul:15671/api/${path}`;
    return site.on(host, `curl -fsS -X ${method} -H 'content-type: application/json' -u admin:${password} '${url}'`);
  }

  test('comes back on three new servers, through three interruptions', async () => {
    const [old, fresh] = [new Site(lab(), 'old'), new Site(lab(), 'new')];
    await old.configure({ node1: ['server', 'worker'] }, SECTIONS);
    await old.run('apply --yes');
    await old.on('node1', 'consul kv put toggles/beta set-by-hand; nomad var put made/up colour=teal');
    await management(old, 'node1', 'vhosts/by-hand', 'PUT');
    await management(old, 'node1', 'vhosts/orders');
    const before = await treasures(old, 'node1');
    await old.run('backup --out ../saved.age');

    expect(await old.run('destroy nomad --yes', 1)).toContain('RabbitMQ has a broker on node1');
    lab().host('node1').crash();
    const hosts = await Promise.all([
      lab().addHost('new1', WORKER),
      lab().addHost('new2', SERVER),
      lab().addHost('new3', SERVER),
    ]);
    await fresh.configure({ new1: ['server', 'worker'], new2: ['server'], new3: ['server'] }, SECTIONS);
    // Each comes once the snapshot has been sent, and before the state has the keys that go with it.
    for (const program of ['consul', 'vault', 'nomad'])
      await fresh.interrupt('restore ../saved.age', new RegExp(`${program}: waiting for the backup's keys`), { hosts });
    await fresh.run('restore ../saved.age --yes');

    expect(await treasures(fresh, 'new2')).toBe(before);
    expect(await fresh.on('new3', 'nomad var get -item=colour made/up')).toBe('teal');
    const names = JSON.parse(await management(fresh, 'new1', 'vhosts?columns=name')).map(({ name }) => name);
    expect(names.sort()).toEqual(['/', 'by-hand', 'orders']);
    expect(await fresh.on('new1', 'consul catalog nodes; nomad node status')).not.toContain('node1');
    await fresh.run('plan --check');
    expect(JSON.parse(await management(fresh, 'new1', 'exchanges/orders/placed/bindings/source'))).toHaveLength(2);
    // The record of what warrenctl made has come back too.
    const rabbitmq = structuredClone(SECTIONS.rabbitmq);
    delete rabbitmq.topology.orders.queues.spare;
    await fresh.configure(
      { new1: ['server', 'worker'], new2: ['server'], new3: ['server'] },
      { ...SECTIONS, rabbitmq },
    );
    expect(await fresh.run('plan')).toContain('remove queue spare in orders');

    expect(await fresh.run('remove new1 --yes', 1)).toContain('The broker on new1 cannot be removed');
  });
});
