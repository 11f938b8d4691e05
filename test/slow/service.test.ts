// examples/shop's web service on hosts that differ, and then restarts and a new root CA under it. The tests run in order.
import { X509Certificate } from 'node:crypto';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { buildShop, operatorOf, orderFrom, runWeb, shopSection, webSections } from '../../lab/shop.ts';
import { bothRoles, copyOf, NAMES, ORDERS, WHOLE_STACK } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { startPublisher, tryPika } from '../support/pika.ts';
import { Site } from '../support/site.ts';

const SLOWLY = { timeout: 120_000, interval: 2000 };

describeLab('a service with a secret, a certificate and a volume', () => {
  const lab = useLab(() => copyOf('three'));
  const { jobs, hosts } = webSections(bothRoles(NAMES));
  const { names: _, applications, ...shop } = shopSection();
  const settings = {
    ...WHOLE_STACK,
    consul: { toggles: { 'new-checkout': true }, allow_files: ['mine.hcl'] },
    rabbitmq: { ...shop, applications: { ...ORDERS, checkout: applications.checkout } },
    jobs: { ...jobs, other: { secrets: ['other/key'] } },
  };
  let site: Site;
  let [operator, key, publisher] = [];
  const configure = (more = {}) => site.configure(bothRoles(NAMES), Object.assign(settings, more), hosts);
  const processIds = () =>
    Promise.all(
      NAMES.map((host) =>
        site.on(host, 'echo $(pgrep -xo consul) $(pgrep -xo vault) $(pgrep -xo nomad) $(pgrep -xo beam.smp)'),
      ),
    );
  /** Which processes are new, such as "node2 nomad". */
  async function restartedBy(work) {
    const before = await processIds();
    await work();
    return (await processIds()).flatMap((ids, host) =>
      ['consul', 'vault', 'nomad', 'rabbitmq']
        .filter((_, index) => ids.split(' ')[index] !== before[host]!.split(' ')[index])
        .map((name) => `${NAMES[host]} ${name}`),
    );
  }
  const taskOf = async (job) => JSON.parse(await operator.nomad(['job', 'allocs', '-json', job]))[0]?.TaskStates?.web;
  const inWeb = (path) =>
    site.on('node3', `docker exec $(docker ps -q --filter name=^web-) node -p "fs.readFileSync('${path}', 'utf8')"`);

  beforeAll(async () => {
    site = new Site(lab(), '.');
    await configure();
    await site.run('apply --yes');
    await buildShop(lab(), ['node3'], console.log);
    operator = await operatorOf(lab());
  });
  afterAll(() => publisher?.stop());

  test('it reads its secret and a toggle, serves HTTPS that every host trusts, writes to its volume and publishes', async () => {
    await operator.vault(['kv', 'put', 'secret/web/former', 'key=gone']);
    await operator.vault(['kv', 'delete', 'secret/web/former']);
    const first = await runWeb(lab(), operator);
    key = first.key;
    const { number, checkout } = JSON.parse(first.order);
    expect(checkout).toBe('new');
    for (const host of lab().hosts) expect(await orderFrom(host, key)).toContain('"number"');
    expect(await orderFrom(lab().host('node1'), 'another key')).not.toContain('"number"');
    expect(await site.on('node3', `stat -c %u /srv/uploads; cat /srv/uploads/${number}.json`)).toBe(
      `1000\n${first.order}`,
    );
    await site.on('node1', '[ ! -e /srv/uploads ]');
    await expect.poll(() => site.run('queues'), SLOWLY).toMatch(/shop +billing +quorum +4 /);
    await site.run('plan --check');
  });

  test('a second job is refused its login, its secret, its certificate and its name', async () => {
    const asOther = (name, edit = String) =>
      operator.runJob('web', (file) => edit(file.replace('job "web"', `job "${name}"`).replace('static = 8443', '')));
    const withoutService = (file) => file.replace(/service \{[^]*?\n {4}\}/, '');
    const events = (job) => expect.poll(async () => JSON.stringify((await taskOf(job))?.Events), SLOWLY);
    await asOther('thief', withoutService);
    await asOther('squatter');
    await asOther('other', (file) =>
      withoutService(file).replace('role        = "warrenctl-job-web"', 'role = "warrenctl-job-other"'),
    );

    await events('thief').toMatch(/nomad_job_id.* does not match/);
    await events('squatter').toMatch(/Consul token for service web.*Permission denied/);
    await events('other').toMatch(/Missing: .*(secret\/metadata\/web|warrenctl-job-web)/);
    const token = await site.on(
      'node3',
      'cat /var/lib/nomad/alloc/$(nomad job allocs -t "{{(index . 0).ID}}" other)/web/private/vault_token',
    );
    const paths = [
      'secret/data/other/key',
      'secret/data/web/api',
      'pki_int/issue/warrenctl-job-web',
      'rabbitmq-checkout/creds/checkout',
    ];
    const rights = await Promise.all(paths.map((path) => operator.vault(['token', 'capabilities', token, path])));
    expect(rights).toEqual(['read', 'deny', 'deny', 'deny']);
    for (const job of ['thief', 'squatter', 'other']) await operator.nomad(['job', 'stop', '-purge', '-detach', job]);
  });

  test("its certificate passes for no broker's and no application's", async () => {
    for (const name of ['rabbitmq.service.consul', 'node1.node.consul', 'app-orders', 'x.web.example.internal'])
      await expect(operator.vault(['write', 'pki_int/issue/warrenctl-job-web', `common_name=${name}`])).rejects.toThrow(
        'not allowed by this role',
      );
    const pem = (await inWeb('/secrets/tls/certificate.pem')) + (await inWeb('/secrets/tls/key.pem'));
    writeFileSync(join(site.folder, 'web.pem'), pem);
    for (const port of [5671, 25_672]) {
      const args = [
        's_client',
        '-tls1_2',
        '-connect',
        `${lab().host('node1').address}:${port}`,
        '-cert',
        'web.pem',
        '-cert_chain',
        'web.pem',
      ];
      expect((await lab().exec('openssl', args, { cwd: site.folder, input: '' })).stderr, String(port)).toMatch(
        /alert/,
      );
    }
  });

  test("a change to one host's settings restarts only that host, and they are written as Nomad's manual has them", async () => {
    const nomad = {
      class: 'logs',
      meta: { 'rack.row': 'r2' },
      config: { client: { host_volume: { logs: { path: '/var/log' } } } },
    };
    hosts.node2.nomad = nomad;
    await configure();
    expect(await restartedBy(() => site.run('apply --yes --no-verify'))).toEqual(['node2 nomad']);
    const node = JSON.parse(await site.on('node2', 'nomad node status -self -json'));
    expect([node.NodeClass, node.Meta['rack.row'], Object.keys(node.HostVolumes).sort()]).toEqual([
      'logs',
      'r2',
      ['logs', 'rabbitmq'],
    ]);
  });

  test('a change to a file in allow_files is planned and rolled out, and a broken one restarts nothing', async () => {
    await site.on('node1', 'echo "log_level = [" >/etc/consul.d/mine.hcl');
    expect(
      await restartedBy(async () =>
        expect(await site.run('apply consul --yes', 1)).toContain('refused its new configuration'),
      ),
    ).toEqual([]);
    await site.on('node1', `echo 'log_level = "warn"' >/etc/consul.d/mine.hcl`);
    expect(await site.run('plan consul --check', 3)).toMatch(/\+\w+ mine\.hcl[^]*restart service consul/);
    expect(await restartedBy(() => site.run('apply consul --yes'))).toEqual(['node1 consul']);
  });

  test('restart takes a component host by host, and never one that a quorum needs', async () => {
    publisher = await startPublisher(lab(), 'credentials/orders', NAMES);
    expect(await restartedBy(() => site.run('restart vault --yes'))).toEqual(NAMES.map((host) => `${host} vault`));
    expect(await restartedBy(() => site.run('restart rabbitmq --host node1 --yes'))).toEqual(['node1 rabbitmq']);
    await site.on('node3', 'pkill -STOP -x beam.smp');
    expect(
      await restartedBy(async () =>
        expect(await site.run('restart rabbitmq --host node2 --yes --timeout 2s', 1)).toContain(
          'a broker that can be spared',
        ),
      ),
    ).toEqual([]);
    await site.on('node3', 'pkill -CONT -x beam.smp');
    await publisher.expectNothingLost();
  });

  test('rotate root-ca loses nothing though it is killed, adds a domain, and then refuses the old root', async () => {
    cpSync(join(site.folder, 'credentials/orders'), join(site.folder, 'old'), { recursive: true });
    const read = (path) => readFileSync(join(site.folder, path), 'utf8');
    await configure({ pki: { permitted_domains: ['example.org'] } });
    expect(await site.run('plan', 1)).toContain('warrenctl rotate root-ca');

    await site.interrupt('rotate root-ca --pause', /RabbitMQ: update Nomad job/);
    await site.run('rotate root-ca --pause --yes');
    await site.run('plan --check');
    expect(await tryPika(lab(), 'old')).toBe('received hello');
    await site.run('credentials orders');
    expect(read('credentials/orders/ca.pem').match(/BEGIN/g)).toHaveLength(2);

    await site.interrupt('rotate root-ca', /withdrawing root-ca of nomad/);
    await site.run('rotate root-ca --yes');
    await publisher.expectNothingLost();
    await site.run('plan --check');

    // It trusts the new root, so only its own certificate can be the reason.
    writeFileSync(join(site.folder, 'old/ca.pem'), read('credentials/orders/ca.pem'));
    for (const host of lab().hosts)
      expect(await tryPika(lab(), 'old', '', 'orders.new', host)).toMatch(
        /refused.*(unknown ca|UNKNOWN_CA|StreamLost)/i,
      );
    const [oldRoot, newRoot] = read('credentials/orders/ca.pem').split(/(?=-----BEGIN)/);
    await site.on('node1', `! grep -qF '${oldRoot!.split('\n')[1]}' /etc/ssl/certs/ca-certificates.crt`);
    expect(await site.on('node1', `echo '${newRoot}' | openssl x509 -noout -text`)).toContain('DNS:example.org');
    expect(await operator.vault(['list', '-format=json', 'pki/keys'])).toMatch(/^\[\s*"[\w-]+"\s*\]$/);

    await expect.poll(() => orderFrom(lab().host('node2'), key), SLOWLY).toContain('"number"');
    expect([
      (await taskOf('web')).Restarts,
      new X509Certificate(await inWeb('/secrets/tls/certificate.pem')).issuer,
    ]).toEqual([0, expect.stringMatching(/CA \d{8}T/)]);
  });

  test('a job that leaves the file loses all, also with the whole section', async () => {
    delete settings.jobs;
    await configure();
    await site.run('apply --yes --no-verify');
    const lists = await Promise.all(
      ['sys/policies/acl', 'pki_int/roles', 'auth/jwt-nomad/role'].map((path) => operator.vault(['list', path])),
    );
    expect(lists.join() + (await site.on('node1', 'consul acl binding-rule list'))).not.toMatch(/warrenctl-job|"web"/);
  });
});
