import { expect, test } from 'vitest';
import { CONTAINER } from '../support/brokers.ts';
import { SERVER, WORKER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { neighbourOf, SOON } from '../support/neighbour.ts';
import { Site, treasures } from '../support/site.ts';

const SECTIONS = {
  consul: { toggles: { beta: false } },
  dns: {},
  vault: {},
  pki: {},
  nomad: {},
  rabbitmq: {
    plugins: ['shovel', 'federation'],
    virtual_hosts: ['orders'],
    topology: {
      orders: {
        exchanges: { placed: { type: 'topic' }, inner: { internal: true, bindings: [{ exchange: 'placed' }] } },
        queues: {
          'a b/ü': { bindings: [{ exchange: 'inner' }, { exchange: 'placed', routing_key: '#' }] },
          spare: {},
          far: {},
        },
        shovels: { fetch: { from: { queue: 'source', remote: 'production' }, to: { queue: 'far' } } },
        policies: { short: { pattern: '.', definition: { 'max-length': 9 } } },
      },
    },
    applications: {
      shop: {
        login: 'certificate',
        jobs: ['shop'],
        permissions: { orders: { write: '^placed$', topics: { placed: { write: '^a' } } } },
      },
    },
  },
};

describeLab('the whole stack', () => {
  const lab = useLab({ node1: WORKER });

  const ctl = (site: Site, host: string, line: string) =>
    site.on(host, `docker exec ${CONTAINER} rabbitmqctl -q ${line}`);

  /** Asks the brokers' management API, from a host that trusts the CA. */
  async function management(site: Site, host: string, path: string, method = 'GET') {
    const password = await site.on(host, 'vault kv get -field=password secret/rabbitmq/admin');
    await lab().host(host).run('command -v curl || { apt-get update && apt-get install -y curl; }');
    const url = `https://${host}.node.consul:15671/api/${path}`;
    return site.on(host, `curl -fsS -X ${method} -H 'content-type: application/json' -u admin:${password} '${url}'`);
  }

  test('comes back on three new servers, through three interruptions, and reaches nothing outside until resumed', async () => {
    const [old, fresh] = [new Site(lab(), 'old'), new Site(lab(), 'new')];
    await old.configure({ node1: ['server', 'worker'] }, SECTIONS);
    await old.run('apply consul dns vault pki nomad --yes --no-verify');
    // The cluster is its own remote, by its address. So a drill that follows the URL takes from the original.
    const password = await old.on('node1', 'vault kv get -field=password secret/rabbitmq/admin');
    const uri = `amqps://admin:${password}@${lab().host('node1').address}:5671/%2F?verify=verify_none`;
    await old.on('node1', `vault kv put secret/rabbitmq/remotes/production 'uri=${uri}'`);
    await old.run('apply --yes');
    const byHand = JSON.stringify({
      'src-uri': uri,
      'src-queue': 'source',
      'dest-uri': 'amqp://',
      'dest-queue': 'sink',
    });
    await ctl(old, 'node1', `set_parameter shovel by-hand '${byHand}'`);
    await ctl(old, 'node1', `set_parameter federation-upstream production '${JSON.stringify({ uri })}'`);
    await (await neighbourOf(old)).submit('mailer');
    const takers = async () => /source\s+(\d)/.exec(await ctl(old, 'node1', 'list_queues name consumers'))?.[1];
    await expect.poll(takers, SOON).toBe('2');
    await old.on('node1', 'consul kv put toggles/beta set-by-hand; nomad var put made/up colour=teal');
    await management(old, 'node1', 'vhosts/by-hand', 'PUT');
    await management(old, 'node1', 'vhosts/orders');
    const before = await treasures(old, 'node1');
    await old.run('backup --out ../saved.age');

    expect(await old.run('destroy nomad --yes', 1)).toContain('RabbitMQ has a broker on node1');
    const hosts = await Promise.all([
      lab().addHost('new1', WORKER),
      lab().addHost('new2', SERVER),
      lab().addHost('new3', SERVER),
    ]);
    await fresh.configure({ new1: ['server', 'worker'], new2: ['server'], new3: ['server'] }, SECTIONS);
    // Each comes once the snapshot has been sent, and before the state has the keys that go with it.
    for (const program of ['consul', 'vault', 'nomad'])
      await fresh.interrupt('restore ../saved.age', new RegExp(`${program}: waiting for the backup's keys`), { hosts });
    const restored = await fresh.run('restore ../saved.age --yes');

    const held = ['job mailer', 'shovel fetch in orders', 'shovel by-hand in /', 'federation upstream production in /'];
    for (const each of held) expect(restored).toContain(`  ${each}`);
    expect(await fresh.run('apply --yes')).toMatch(/Held back since the restore[^]*Nothing to change/);
    expect([await takers(), await ctl(fresh, 'new1', 'list_parameters')]).toEqual([
      '2',
      expect.not.stringContaining('amqps'),
    ]);
    const mailers = () => fresh.on('new1', 'docker ps -aq --filter name=^t-');
    expect(await mailers()).toBe('');
    await fresh.run('resume --yes');
    await expect.poll(takers, SOON).toBe('4');
    await expect.poll(mailers, SOON).not.toBe('');
    expect(await ctl(fresh, 'new1', 'list_parameters')).toContain('federation-upstream');
    expect(await fresh.run('resume --yes')).toContain('Nothing is held back');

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
