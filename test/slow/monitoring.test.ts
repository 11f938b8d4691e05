// Monitoring is turned on in an installed cluster, and each alert meets its fault. The tests run in order.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { afterAll, expect, test, vi } from 'vitest';
import { openState } from '../../src/state/state.ts';
import { issueCertificate } from '../../src/crypto/x509.ts';
import { useCluster } from '../support/damage.ts';
import { NAMES } from '../support/installed.ts';
import { describeLab, inSoak } from '../support/lab.ts';
import { fillQueue } from '../support/pika.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { RECIPIENT } from '../support/site.ts';

const DAY = 86_400;

describeLab('a watched cluster', () => {
  const backups = { every: '1m', keep: 2, recipients: [RECIPIENT], command: 'test ! -e /run/no-way-out' };
  const cluster = useCluster({ edges: ['edge1'], sections: { monitoring: {}, backups } });
  const on = (host, script) => cluster.site.on(host, script);
  let prometheus: Awaited<ReturnType<typeof startPrometheus>>;
  afterAll(() => prometheus?.stop());

  async function expectMended() {
    await cluster.site.run('apply --yes');
    await prometheus.expectQuiet();
  }

  test('Prometheus scrapes every target, and no alert fires', async () => {
    await cluster.site.run('plan --check');
    prometheus = await startPrometheus(cluster.site);
    await prometheus.expectQuiet();
    expect(await prometheus.targets()).toHaveLength(7 * NAMES.length + 1);
    for (let round = 0; round < 14; round++) {
      await sleep(5000);
      expect(await prometheus.firing()).toEqual([]);
    }
    expect(await prometheus.ruleErrors()).toEqual([]);
  });

  test('the rendered files hold no secret, and the credentials open nothing but metrics', async () => {
    const folder = join(cluster.site.folder, 'build/monitoring');
    const text = ['prometheus.yml', 'alerts.yml'].map((name) => readFileSync(join(folder, name), 'utf8')).join('');
    const secrets = Object.entries(cluster.site.state).filter(
      ([key, value]) => !key.startsWith('public/') && text.includes(value),
    );
    expect(secrets).toEqual([]);
    const token = readFileSync(join(folder, 'credentials/consul-token'), 'utf8');
    const status = async (port, path, ...more) => {
      const tls = [
        '--cacert',
        'agents-ca.pem',
        ...(more.includes('-k') ? [] : ['--cert', 'cert.pem', '--key', 'key.pem']),
      ];
      const url = `https://${cluster.lab.host('node1').address}:${port}/v1/${path}`;
      const args = ['-s', '-o', '/dev/null', '-w', '%{http_code}', ...tls, ...more, url];
      return (await cluster.lab.exec('curl', args, { cwd: join(folder, 'credentials') })).stdout;
    };
    const consul = ['-H', `X-Consul-Token: ${token}`];
    expect(await status(8501, 'agent/metrics', ...consul)).toBe('200');
    for (const path of ['kv/rabbitmq/members', 'acl/tokens'])
      expect(await status(8501, path, ...consul), path).toBe('403');
    // Consul refuses these with a server's error.
    for (const path of ['snapshot', 'operator/keyring'])
      expect(await status(8501, path, ...consul), path).toMatch(/403|500/);
    expect(await status(4646, 'jobs')).toBe('403');
    expect(await status(8202, 'sys/mounts')).toBe('403');
    expect(await status(8202, 'sys/metrics', '-k')).toBe('000');
    expect(await status(8200, 'sys/metrics', '-L')).toBe('403');
  });

  test('a sealed Vault, a stopped agent, an alarm, a full disk, an old certificate, a failing backup and a backlog', async () => {
    const state = await openState(cluster.site.stateFolder, {});
    const ca = { certificate: state.get('public/tls/ca')!, key: state.get('tls/ca/key')! };
    const names = new X509Certificate(state.get('public/tls/consul/edge1')!).subjectAltName!.split(', ');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 350 * DAY * 1000 });
    const aged = await issueCertificate(
      ca,
      names.map((name) => name.replace(/^[^:]+:/, '')),
      365 * DAY,
    );
    vi.useRealTimers();
    state.set('public/tls/consul/edge1', aged.certificate);
    state.set('tls/consul/edge1/key', aged.key);
    await state.save();
    await cluster.site.run('apply monitoring --yes');

    const disk = join(cluster.lab.directory, 'disk');
    await execa`mkfs.ext4 -q -m 0 ${disk} 16M`;
    await cluster.lab.host('node1').copyIn(disk, '/root/disk');
    const free = Number((await execa`losetup --find`).stdout.replace(/\D/g, ''));
    await on(
      'node1',
      `mknod /dev/loop${free} b 7 ${free}; mkdir /srv/small; mount -o loop=/dev/loop${free} /root/disk /srv/small`,
    );
    await on('node1', 'cat /dev/zero >/srv/small/filler || truncate -s -600K /srv/small/filler');
    await fillQueue(cluster.lab, 'credentials/orders', 3, 'forgotten');
    await on('node2', 'touch /run/no-way-out');
    await on('node3', 'systemctl restart vault');
    await on('edge1', 'systemctl stop consul');
    await cluster.ctl('node2', 'rabbitmqctl set_vm_memory_high_watermark 0.0001');
    await prometheus.expectFiring(
      'AgentDown edge1',
      'BackupStale node2',
      'BrokerAlarm node2',
      'CertificateEnding agents',
      'DiskFilling node1',
      'QueueWithoutConsumer forgotten',
      'VaultSealed node3',
    );
    // The latest run may have failed earlier, at a snapshot.
    await expect
      .poll(() => cluster.site.run('verify backups', 1), { timeout: 180_000, interval: 5000 })
      .toContain('backups.command ended with 1');

    await on('node1', 'umount /srv/small');
    await on('node2', 'rm /run/no-way-out');
    await cluster.ctl('node2', 'rabbitmqctl set_vm_memory_high_watermark 0.6');
    await cluster.ctl('node2', 'rabbitmqctl delete_queue forgotten');
    await expectMended();
  });

  test('brokers that do not reach each other, and one that is down', async () => {
    const rules = (flag) =>
      ['dport', 'sport'].map((way) => `iptables ${flag} INPUT ! -i lo -p tcp --${way} 25672 -j DROP`).join('\n');
    await on('node3', rules('-I'));
    await prometheus.expectFiring('BrokersSplit');
    await on('node3', `${rules('-D')}\npkill -STOP -x beam.smp`);
    await prometheus.expectFiring('BrokerDown node3');
  });

  inSoak(() => test("an apply ends the brokers' alerts", expectMended));

  test('one server down is a quorum at risk, and two are no leader', async () => {
    const programs = ['consul', 'vault', 'nomad'];
    await on('node3', `systemctl stop ${programs.join(' ')}`);
    await prometheus.expectFiring(...programs.map((name) => `QuorumAtRisk ${name}`));
    await on('node2', `systemctl stop ${programs.join(' ')}`);
    await prometheus.expectFiring(...programs.map((name) => `NoLeader ${name}`));
  });

  inSoak(() => test("an apply ends the servers' alerts", expectMended));
});
