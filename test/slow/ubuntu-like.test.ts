// One host that is as close to Ubuntu 26.04 as Debian testing allows. The tests run in order.
import { beforeAll, expect, test } from 'vitest';
import { ORDINARY_ADDRESS, ORDINARY_NAME } from '../../lab/lab.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { EVERYTHING } from '../support/installed.ts';
import { describeLab, inSoak, useLab } from '../support/lab.ts';
import { tryPika } from '../support/pika.ts';
import { on, succeeds } from '../support/running.ts';
import { ask, succeed } from '../support/stack.ts';

const PROCESSES = 'for name in consul bao vault nomad beam.smp; do pidof "$name" || :; done';
const FILES = "find /etc /usr/local /var/lib/warrenctl -type f -exec stat -c '%n %i %Y' {} + | sort";
const LEFT = `${PROCESSES}
  find /etc /opt /usr/local /var/lib -path /var/lib/docker -prune -o -print | grep -E 'consul|vault|bao|nomad|rabbitmq|warrenctl' || :`;

describeLab('a host like Ubuntu 26.04', () => {
  const lab = useLab({ node1: { root: 'ubuntu-like', stocked: true } });
  const onHost = (script) => on(lab().host('node1'), script);
  const overSsh = (script) => succeeds(lab().exec('ssh', ['-F', lab().sshConfig, 'node1', script]));
  let ownRules;

  beforeAll(async () => {
    await onHost('ufw allow 22/tcp && ufw --force enable');
    ownRules = await onHost('ufw status verbose');
    const { rabbitmq, ...sections } = await labSections();
    const applications = { orders: { permissions: { '/': EVERYTHING } } };
    const brokers = { rabbitmq: { ...rabbitmq, nodes: 1, applications } };
    await writeConfig(lab(), { node1: ['server', 'worker'] }, { firewall: 'ufw', ...sections, ...brokers });
  });

  test('has sudo-rs, Rust coreutils, netplan, ufw and a new systemd on version 2 control groups', async () => {
    expect(await overSsh('sudo --version 2>&1')).toMatch(/^sudo-rs /);
    for (const tool of ['cp', 'install', 'sha256sum', 'stat', 'timeout'])
      expect(await overSsh(`sudo ${tool} --version`)).toContain('uutils');
    expect(await onHost('networkctl status eth0')).toMatch(/Network File: \S+netplan/);
    expect(ownRules).toMatch(/Status: active[^]*deny \(incoming\)/);
    expect(Number(/\d+/.exec(await onHost('systemctl --version'))[0])).toBeGreaterThanOrEqual(259);
    expect(await onHost('stat --file-system --format=%T /sys/fs/cgroup')).toBe('cgroup2fs');
    expect(await onHost('systemctl is-active ssh.socket netplan-configure')).toBe('active\nactive');
  });

  test('gets the whole stack from one apply, which ends verified', async () => {
    const { checks } = await succeed(lab(), ['apply', '--yes']);
    expect(checks.filter(({ status }) => status !== 'passed')).toEqual([]);
    const components = ['consul', 'dns', 'vault', 'pki', 'nomad', 'rabbitmq'];
    expect(checks.map(({ component }) => component)).toEqual(expect.arrayContaining(components));
  });

  test('lets a client through ufw to the broker', async () => {
    await succeed(lab(), ['credentials', 'orders']);
    expect(await tryPika(lab(), 'credentials/orders')).toBe('received hello');
  });

  test('is changed by no second apply', async () => {
    const snapshot = () => onHost(`${PROCESSES}\n${FILES}\nufw status verbose`);
    const before = await snapshot();
    expect((await succeed(lab(), ['apply', '--yes'])).changes).toEqual([]);
    expect(await snapshot()).toBe(before);
  });

  inSoak(() => {
    test('is verified again after a reboot and unseal', async () => {
      await lab().host('node1').reboot();
      const patiently = { timeout: 300_000, interval: 2000 };
      await expect.poll(async () => (await ask(lab(), ['unseal'])).exitCode, patiently).toBe(0);
      const findings = async () => (await ask(lab(), ['verify'])).checks.filter(({ status }) => status !== 'passed');
      await expect.poll(findings, patiently).toEqual([]);
    });
  });

  test('is left with its own names and firewall rules by destroy --purge', async () => {
    expect(await onHost(LEFT)).toContain('/etc/consul.d');
    // Nomad may stop before it has cleared up after a task.
    await onHost('mkdir /var/lib/nomad/alloc/left; mount -t tmpfs left /var/lib/nomad/alloc/left');
    await succeed(lab(), ['destroy', '--purge', '--yes']);
    expect(await onHost(LEFT)).toBe('');
    // Docker stays installed, and has turned routing on.
    const rules = (status) => status.replace(/\w+ \(routed\)/, '');
    expect(rules(await onHost('ufw status verbose'))).toBe(rules(ownRules));
    expect(await onHost(`getent hosts ${ORDINARY_NAME}`)).toContain(ORDINARY_ADDRESS);
  });
});
