// What earlier releases made, in the hands of this checkout: their clusters, state folders and backups.
import { X509Certificate } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { CACHE } from '../../lab/cache.ts';
import { labPrograms } from '../../lab/programs.ts';
import { buildRelease, FIRST_RELEASE, SECOND_RELEASE } from '../../lab/release.ts';
import { CONTAINER } from '../support/brokers.ts';
import { EVERYTHING, olderPrograms, SERVER, WORKER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { startPublisher, tryPika } from '../support/pika.ts';
import { succeeds } from '../support/running.ts';
import { IDENTITY, RECIPIENT, Site, treasures } from '../support/site.ts';

const SECTIONS = {
  consul: { toggles: { beta: true } },
  dns: {},
  vault: {},
  pki: {},
  nomad: {},
  rabbitmq: { applications: { feed: { login: 'certificate', permissions: { '/': EVERYTHING } } } },
};

describeLab('a cluster of the first release', () => {
  const lab = useLab({ node1: { root: 'debian-13', docker: true }, node2: { root: 'debian-13', docker: true } });
  let site: Site;
  let before: string;

  beforeAll(async () => {
    const release = await buildRelease(FIRST_RELEASE, join(lab().directory, 'release'));
    site = new Site(lab(), 'site');
    site.programs = await olderPrograms();
    await site.configure({ node1: ['server', 'worker'] }, SECTIONS);
    const env = { WARREN_PASSPHRASE: 'made up for a test', XDG_CACHE_HOME: join(CACHE, 'xdg') };
    for (const line of ['apply --yes', 'credentials feed', 'backup --out old.age'])
      await succeeds(
        lab().exec(process.execPath, [release, ...line.split(' ')], {
          cwd: site.folder,
          env,
        }),
      );
    before = await treasures(site, 'node1');
  });

  test('is taken over with the same CA and messages', async () => {
    const publisher = await startPublisher(lab(), join(site.folder, 'credentials/feed'), ['node1']);
    try {
      expect(await site.run('plan')).toContain('restarts the brokers one at a time');
      expect(await site.run('apply --yes')).toMatch(/warn pki: the CA, which every host trusts, should be limited/);
      expect(await site.run('plan --check')).toContain('Nothing to change.');
      expect(await treasures(site, 'node1')).toBe(before);
      await publisher.expectNothingLost();
    } finally {
      await publisher.stop();
    }
  });

  test('keeps its image where the file names none', async () => {
    await site.configure(
      { node1: ['server', 'worker'] },
      { ...SECTIONS, rabbitmq: { ...SECTIONS.rabbitmq, image: undefined } },
    );
    expect(await site.run('plan --check')).toContain('Nothing to change.');
    expect(await site.on('node1', 'nomad job inspect rabbitmq')).toContain((await labPrograms()).rabbitmq.image);
  });

  test('gets a limited intermediate under a new pki.mount, as the warning says, and its clients go on', async () => {
    await site.configure({ node1: ['server', 'worker'] }, { ...SECTIONS, pki: { mount: 'pki_limited' } });
    expect(await site.run('apply --yes')).not.toMatch(/warn/);
    expect(await tryPika(lab(), join(site.folder, 'credentials/feed'))).toBe('received hello');
    await site.on('node1', 'vault secrets disable pki_int');
    await site.run('verify');
  });

  test('is purged by its own records, and comes back from its backup on another host', async () => {
    await site.run('destroy --purge --yes');
    expect(
      await site.on('node1', 'ls -d /var/lib/warrenctl /var/lib/vault /var/lib/nomad /var/lib/consul 2>/dev/null || :'),
    ).toBe('');
    const second = new Site(lab(), 'second');
    second.programs = site.programs;
    await second.configure({ node2: ['server', 'worker'] }, SECTIONS);
    cpSync(join(site.folder, 'old.age'), join(second.folder, 'old.age'));
    await second.run('restore old.age --yes');
    expect(await treasures(second, 'node2')).toBe(before);
  });
});

describeLab('a cluster of the second release, whose server runs no broker', () => {
  const lab = useLab({ node1: WORKER, node2: WORKER, node3: WORKER, server: SERVER });
  const workers = ['node1', 'node2', 'node3'];
  const roles = { ...Object.fromEntries(workers.map((name) => [name, ['worker']])), server: ['server'] };
  let site: Site;
  let copy: Site;

  beforeAll(async () => {
    const release = await buildRelease(SECOND_RELEASE, join(lab().directory, 'release'));
    [site, copy] = [new Site(lab(), 'site'), new Site(lab(), 'copy')];
    await site.configure(roles, SECTIONS);
    // Two hosts' own names resolve everywhere. The third has another name than in the file, which resolves nowhere.
    const lines = workers.map((name) => `${lab().host(name).address} ${name}`).join('\n');
    for (const name of workers) await site.on(name, `echo '${lines}' >>/etc/hosts`);
    await site.on('node3', 'hostname ip-10-77-0-13');
    for (const line of ['apply --yes --no-verify', 'credentials feed'])
      await succeeds(lab().exec(process.execPath, [release, ...line.split(' ')], { cwd: site.folder }));
    cpSync(site.folder, copy.folder, { recursive: true });
  });

  test("does not look stale, and gets today's defaults from one apply that loses no message", async () => {
    const { rabbitmq: _, ...others } = SECTIONS;
    await copy.configure(roles, others);
    expect(await copy.run('plan consul dns vault pki nomad')).toContain('rabbitmq still runs');

    const before = await treasures(site, 'server');
    const publisher = await startPublisher(lab(), join(site.folder, 'credentials/feed'), workers);
    try {
      await site.run('apply --yes');
      await publisher.expectNothingLost();
    } finally {
      await publisher.stop();
    }
    await site.run('plan --check');
    expect(await copy.run('plan', 1)).toContain("is older than the cluster's");
    expect(await treasures(site, 'server')).toBe(before);
    expect(await site.on('server', 'vault read -field=allow_ip_sans pki_int/roles/rabbit')).toBe('false');
    const { validTo } = new X509Certificate(await site.on('node1', 'cat /etc/nomad.d/tls/cert.pem'));
    expect(Date.parse(validTo) - Date.now()).toBeGreaterThan(9 * 365 * 86_400_000);
    await site.on('node1', '[ -L /var/lib/rabbitmq-data/.erlang.cookie ]');
  });

  test("gives a stream three replicas within seconds, whatever its hosts' own names are", async () => {
    const topology = { '/': { queues: { events: { type: 'stream' } } } };
    await site.configure(roles, { ...SECTIONS, rabbitmq: { ...SECTIONS.rabbitmq, topology } });
    await site.run('apply rabbitmq --yes --no-verify');
    const online = `docker exec ${CONTAINER} rabbitmqctl -q list_queues name online | grep ^events`;
    await expect
      .poll(async () => (await site.on('node1', online)).match(/rabbit@/g)?.length, { timeout: 20_000 })
      .toBe(3);
  });

  test("has RabbitMQ's definitions in the server's archive", async () => {
    await site.configure(roles, { ...SECTIONS, backups: { recipients: [RECIPIENT] } });
    await site.run('apply backups --yes');
    const open = `echo '${readFileSync(IDENTITY, 'utf8')}' | age -d -i - /var/backups/warrenctl/*.age | tar -xO ./rabbitmq.json`;
    expect(JSON.parse(await site.on('server', open)).queues.map(({ name }) => name)).toContain('events');
  });
});
