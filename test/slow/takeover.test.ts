// What earlier releases made, in the hands of this checkout: their clusters, state folders and backups.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { CACHE } from '../../lab/cache.ts';
import { labPrograms } from '../../lab/programs.ts';
import { buildRelease, FIRST_RELEASE, SECOND_RELEASE } from '../../lab/release.ts';
import { EVERYTHING, olderPrograms, WORKER } from '../support/installed.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { startPublisher, tryPika } from '../support/pika.ts';
import { succeeds } from '../support/running.ts';
import { Site, treasures } from '../support/site.ts';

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

  test('is taken over with the same CA and messages, and Vault does not restart', async () => {
    const publisher = await startPublisher(lab(), join(site.folder, 'credentials/feed'), ['node1']);
    try {
      const processes = () => site.on('node1', 'pidof bao vault');
      const pids = await processes();
      expect(await site.run('plan')).toContain('restarts the brokers one at a time');
      expect(await site.run('apply --yes')).toMatch(/warn pki: the CA, which every host trusts, should be limited/);
      expect(await site.run('plan --check')).toContain('Nothing to change.');
      expect([await treasures(site, 'node1'), await processes()]).toEqual([before, pids]);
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

describeLab('a cluster of the second release', () => {
  const lab = useLab({ node1: WORKER });

  test('does not look stale, and is taken over with no restart', async () => {
    const release = await buildRelease(SECOND_RELEASE, join(lab().directory, 'release'));
    const [site, copy] = [new Site(lab(), 'site'), new Site(lab(), 'copy')];
    await site.configure({ node1: ['server', 'worker'] }, SECTIONS);
    await succeeds(lab().exec(process.execPath, [release, 'apply', '--yes', '--no-verify'], { cwd: site.folder }));
    cpSync(site.folder, copy.folder, { recursive: true });
    const processes = () => site.on('node1', 'pidof consul vault beam.smp');
    const running = await processes();

    const { rabbitmq: _, ...others } = SECTIONS;
    await copy.configure({ node1: ['server', 'worker'] }, others);
    expect(await copy.run('plan consul dns pki nomad --check')).toContain('rabbitmq still runs');
    await site.run('apply --yes');
    await site.run('plan --check');
    expect(await processes()).toBe(running);
    expect(await copy.run('plan', 1)).toContain("is older than the cluster's");
  });
});
