// Archives that the servers make by themselves. The tests run in order.
import { cpSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../src/package.ts';
import { SERVER, WORKER } from '../support/installed.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { RECIPIENT, Site, treasures } from '../support/site.ts';

const PATIENTLY = { timeout: 200_000, interval: 3000 };
const listOf = async (site) => JSON.parse((await site.start('backup --list --json')).stdout).archives;

describeLab('the timer of the whole stack', () => {
  const lab = useLab({ old1: WORKER });
  const command = `mkdir -p '/srv/far away' && cp "$ARCHIVE" '/srv/far away' && echo "it's $1" >/dev/null`;
  const sections = {
    consul: { toggles: { beta: false } },
    ...Object.fromEntries(['dns', 'vault', 'pki', 'nomad', 'rabbitmq'].map((name) => [name, {}])),
    backups: { every: '1m', keep: 2, recipients: [RECIPIENT], command },
  };
  const ctl = (site, host, line) =>
    site.on(host, `docker exec $(docker ps -q --filter name=^rabbitmq-) rabbitmqctl -q ${line}`);
  let old: Site;
  let before: string;

  test('makes archives while warrenctl does not run, carries each away, and keeps the last', async () => {
    old = new Site(lab(), 'old');
    await old.configure({ old1: ['server', 'worker'] }, sections);
    await old.run('apply --yes');
    await old.run('plan --check');
    await old.on('old1', 'consul kv put toggles/beta set-by-hand; nomad var put made/up colour=teal');
    await ctl(old, 'old1', 'add_vhost by-hand');
    before = await treasures(old, 'old1');
    const count = async (folder) => Number(await old.on('old1', `ls '${folder}' | wc -l`));
    const carried = await count('/srv/far away');
    await expect.poll(() => count('/srv/far away'), PATIENTLY).toBeGreaterThanOrEqual(carried + 2);
    expect(await listOf(old)).toHaveLength(2);
    expect(await old.run('status')).toMatch(/The newest backup is [01] min old, on old1/);
  });

  test("Vault's login takes a snapshot, and does nothing else", async () => {
    const said = await old.on(
      'old1',
      `. /etc/warrenctl-backup/credentials
      export VAULT_TOKEN=$(vault write -field=token auth/warrenctl/login role_id=$vault_role secret_id=$vault_secret)
      vault operator raft snapshot save /root/snapshot
      for line in 'read secret/data/rabbitmq/admin' 'token create' 'operator raft snapshot restore /root/snapshot'; do vault $line 2>&1 || :; done
      CONSUL_HTTP_TOKEN=$consul_token consul kv put toggles/beta 1 2>&1 || :`,
    );
    expect(said.match(/permission denied/gi), said).toHaveLength(4);
  });

  test('--fetch copies one as it is, and never over another file', async () => {
    await old.on('old1', 'systemctl stop warrenctl-backup.timer; flock /var/backups/warrenctl/.lock true');
    expect(await old.run('verify backups', 1)).toContain('without a timer');
    const [newest] = await listOf(old);
    await old.run('backup --fetch --out ../timed.age');
    const file = join(lab().directory, 'timed.age');
    expect([statSync(file).size, statSync(file).mode & 0o777]).toEqual([newest.bytes, 0o600]);
    expect(await old.run(`backup --fetch ${newest.name} --out ../timed.age`, 2)).toContain('never overwrites');
    expect(await old.run('backup --fetch nothing', 2)).toContain('No server has an archive named nothing');
    await old.run('apply --yes');
  });

  test('it restores onto a new host, with a state folder whose keys have all been rotated since', async () => {
    await old.run('rotate all --yes');
    await old.run('destroy --purge --yes');
    expect(await listOf(old)).toHaveLength(2);
    lab().host('old1').crash();
    const hosts = [await lab().addHost('new1', WORKER)];
    const fresh = new Site(lab(), 'new');
    await fresh.configure({ new1: ['server', 'worker'] }, sections);
    expect(await fresh.run('restore ../timed.age --yes', 1)).toContain("Put the cluster's state folder there");
    cpSync(old.stateFolder, fresh.stateFolder, { recursive: true });
    await fresh.interrupt('restore ../timed.age', /vault: waiting for the backup's keys/, { hosts });
    expect(await fresh.run('restore ../timed.age --yes')).toMatch(/Held back[^]*command backups\.command/);
    await fresh.on('new1', "ls /var/backups/warrenctl/*.age; [ ! -e '/srv/far away' ]");
    await fresh.run('resume --yes');
    await expect.poll(() => fresh.on('new1', "ls '/srv/far away' || :"), PATIENTLY).toContain('.age');
    expect(await treasures(fresh, 'new1')).toBe(before);
    expect(await fresh.on('new1', 'nomad var get -item=colour made/up')).toBe('teal');
    expect(await ctl(fresh, 'new1', 'list_vhosts')).toContain('by-hand');
    await fresh.run('plan --check');
  });
});

inSoak(() => {
  describeLab('three servers, one of them with OpenRC', () => {
    const lab = useLab({ node1: SERVER, node2: SERVER, node3: { ...SERVER, root: 'openrc' } });

    test('each keeps archives of its own, also for a leader elsewhere', async () => {
      const site = new Site(lab(), 'site');
      const roles = Object.fromEntries(lab().hosts.map(({ name }) => [name, ['server']]));
      await site.configure(roles, { consul: {}, vault: {}, backups: { every: '1m', recipients: [RECIPIENT] } });
      await site.run('apply --yes');
      const timed = async () => {
        const hosts = (await listOf(site)).map(({ host }) => host);
        return Object.keys(roles).filter((name) => hosts.filter((host) => host === name).length >= 2);
      };
      await expect.poll(timed, PATIENTLY).toEqual(Object.keys(roles));
      await lab().host('node1').stop();
      await site.run('backup --fetch');
    });
  });
});

inSoak(() => {
  describeLab('a large Consul', () => {
    const lab = useLab({ big: { root: 'debian-13' } });

    test('has its snapshot of 1 GiB backed up in under 300 MB of memory', async () => {
      const site = new Site(lab(), 'site');
      const limits = { kv_max_value_size: 2 ** 25, txn_max_req_len: 2 ** 25 };
      await site.configure({ big: ['server'] }, { consul: { config: { limits } } });
      await site.run('apply --yes');
      await site.on(
        'big',
        'for key in $(seq 130); do head -c 8388608 /dev/urandom | consul kv put big/$key - >/dev/null; done',
      );
      const peak = join(site.folder, 'peak');
      const report = `data:text/javascript,import{writeFileSync as w}from'fs';process.on('exit',()=>w('${peak}',''+process.resourceUsage().maxRSS))`;
      const args = [
        '--import',
        report,
        join(packageRoot, 'bin/warrenctl.js'),
        'backup',
        '--out',
        'big.age',
        '--recipient',
        RECIPIENT,
      ];
      const { exitCode, stderr } = await lab().exec(process.execPath, args, { cwd: site.folder });
      expect(exitCode, String(stderr)).toBe(0);
      const megabytes = (Number(readFileSync(peak, 'utf8')) * 1024) / 1e6;
      console.log(`Peak memory: ${megabytes.toFixed(0)} MB`);
      expect(statSync(join(site.folder, 'big.age')).size).toBeGreaterThan(2 ** 30);
      expect(megabytes).toBeLessThan(300);
    });
  });
});
