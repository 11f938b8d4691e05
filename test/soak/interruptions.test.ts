// Each point is a line of `apply --verbose`. The component is purged between them, so every point meets a first install.
import { beforeAll, describe, expect, test } from 'vitest';
import { describeLab, useLab } from '../support/lab.ts';
import { Site, treasures } from '../support/site.ts';

const CUT = { how: 'cut' };

const POINTS: Record<string, [RegExp, object?][]> = {
  consul: [
    [/upload \S+consul/],
    [/create file \S+secrets.hcl/, CUT],
    [/start service consul/],
    [/start service consul/, { uncollected: 'consul-bootstrap' }],
    [/create Consul token dns/],
  ],
  dns: [[/create file \S+zz-warrenctl.conf/], [/restart service systemd-resolved/, CUT]],
  vault: [
    [/create binary/, CUT],
    [/start service vault/, { uncollected: 'vault-init' }],
    [/unseal Vault servers/],
    [/create Vault login/],
  ],
  pki: [
    [/create Vault mount pki\n/],
    [/create root CA/, CUT],
    [/create intermediate CA/],
    [/create Vault secret \S+admin/],
    [/run task update-ca-certificates/, CUT],
  ],
  nomad: [
    [/upload \S+nomad/],
    [/start service nomad/, { uncollected: 'nomad-bootstrap' }],
    [/create file \S+nomad.hcl/, CUT],
  ],
  rabbitmq: [[/create Consul token rabbitmq/], [/a broker is starting/]],
};

const SECTIONS = { consul: { toggles: { beta: true } }, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq: {} };
const HANDED_OVER = {
  'consul-bootstrap': 'consul/management-token',
  'vault-init': 'vault/root-token',
  'nomad-bootstrap': 'nomad/management-token',
};

/** All that warrenctl could have left on a host, and a file of someone else's in one of its folders. */
const INVENTORY = `find /etc /usr/local /var/lib | grep -Ev '^/var/lib/(docker|containerd|systemd)/|^/etc/[a-z]*-$' | sort
cut -d : -f 1 /etc/passwd /etc/group; cat /etc/consul.d/notes.txt; sort /etc/ssl/certs/ca-certificates.crt | cksum`;

describeLab('one host', () => {
  const lab = useLab({ node1: { root: 'debian-13', docker: true } });
  let site: Site;
  let bare: string;

  beforeAll(async () => {
    site = new Site(lab(), 'site');
    await site.configure({ node1: ['server', 'worker'] }, SECTIONS);
    await site.on('node1', 'mkdir /etc/consul.d; echo mine >/etc/consul.d/notes.txt');
    bare = await site.on('node1', INVENTORY);
  });

  describe.for(Object.entries(POINTS))('%s', ([component, points]) => {
    for (const [index, [point, manner = {}]] of points.entries()) {
      test(`is verified by the next apply after ${point} ${JSON.stringify(manner)}`, async () => {
        if (index > 0) await site.run(`destroy ${component} --purge --yes`);
        const key = HANDED_OVER[manner['uncollected']];
        const earlier = site.state;
        await site.interrupt(`apply ${component}`, point, manner);
        if (key) expect(site.state[key]).toBe(earlier[key]);

        expect(await site.run(`apply ${component} --yes`)).toMatch(/\d+ checks passed/);
        if (key) expect(site.state[key]).not.toBe(earlier[key]);
        if (key) await site.on('node1', '[ -z "$(ls /run/warrenctl)" ]');
        // Keys of a Vault that was purged may still open its backups.
        const shares = earlier['vault/unseal-keys'];
        if (shares) expect(Object.values(site.state)).toContain(shares);
      });
    }
  });

  test('every component is destroyed in turn, and apply opens the same data', async () => {
    await site.on('node1', 'consul kv put toggles/beta set-by-hand; touch /var/lib/rabbitmq-data/kept');
    const before = await treasures(site, 'node1');
    for (const component of Object.keys(POINTS).toReversed()) {
      const output = await site.run(`destroy ${component} --yes`);
      expect([output.includes('Made'), output.includes('Data was kept')]).toEqual([true, component !== 'dns']);
    }
    await site.on('node1', '[ -z "$(pidof consul vault bao nomad beam.smp)" ]');
    await site.run('apply --yes');
    expect(await treasures(site, 'node1')).toBe(before);
    await site.on('node1', '[ -e /var/lib/rabbitmq-data/kept ]');
  });

  test("purging rabbitmq removes the brokers' data", async () => {
    await site.run('destroy rabbitmq --purge --yes');
    expect(await site.on('node1', 'ls -A /var/lib/rabbitmq-data')).toBe('');
  });

  test('a purge, while Vault is sealed, leaves the host as it was', async () => {
    await site.on('node1', 'vault operator seal');
    await site.run('destroy --purge --yes');
    expect((await site.on('node1', INVENTORY)).split('\n')).toEqual(bare.split('\n'));
    expect(await site.run('destroy --purge --yes')).toContain('Nothing to remove');
  });
});
