// One cluster has one bad day. Each test leaves it as it found it, unless its name says otherwise.
import { appendFileSync, copyFileSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { writeConfig } from '../../lab/stack.ts';
import { expectFailure, holdAptLock, processesNaming, untilItSays, waitingApply } from '../support/bad-day.ts';
import { describeLab, useLab } from '../support/lab.ts';

const HOSTS = ['node1', 'edge1'];
const PATIENCE = { timeout: 60_000, interval: 500 };
const FINGERPRINT = 'find /etc/consul.d /usr/local/bin/ -type f | sort | xargs sha256sum';

const UNFRIENDLY = `
  printf 'Authorised use only.\\nPermission denied (to all others).\\n' >/etc/banner
  printf 'Banner /etc/banner\\nAllowTcpForwarding no\\n' >/etc/ssh/sshd_config.d/unfriendly.conf
  kill -HUP "$(cat /run/sshd.pid)"
  usermod --shell /bin/bash ops
  cp -r /usr/lib/locale/C.utf8 /usr/lib/locale/de_DE.utf8
  echo LANG=de_DE.UTF-8 | tee -a /etc/environment >/etc/default/locale
  printf '%s\\n' 'export LC_ALL=de_DE.UTF-8; umask 077' 'echo Guten Tag >&2' 'printf "os windows\\nno newline"' >/home/ops/.bashrc`;

/** A gettext file with one message. The lab's hosts come without translations. */
function catalogue(english, translated) {
  const header = [0x95_04_12_de, 0, 1, 28, 36, 0, 44, english.length, 44, translated.length, 45 + english.length];
  return Buffer.concat([Buffer.from(Uint32Array.from(header).buffer), Buffer.from(`${english}\0${translated}\0`)]);
}

describeLab('a bad day', () => {
  const lab = useLab({ node1: { root: 'debian-13' }, edge1: { root: 'openrc' } });
  let consul;

  const inLab = (...path) => join(lab().directory, ...path);
  const on = async (host, command) => (await lab().host(host).run(command)).stdout;
  const apply = (...args) => lab().warrenctl(['apply', '--yes', ...args]);
  const succeeds = (...args) => lab().warrenctl(args, { reject: true });
  const configure = (change = {}) =>
    writeConfig(
      lab(),
      { node1: ['server'], edge1: [] },
      { consul: { version: consul.version, binary: consul.path, ...change } },
    );

  async function configureForNow(change) {
    await configure(change);
    onTestFinished(() => configure());
  }

  async function doForNow(host, command, undo) {
    expect(await lab().host(host).run(command)).toMatchObject({ exitCode: 0 });
    onTestFinished(() => on(host, undo));
  }

  function rewriteForNow(file, change) {
    const before = readFileSync(file, 'utf8');
    writeFileSync(file, change(before));
    onTestFinished(() => writeFileSync(file, before));
  }

  const isWell = () => expect.poll(async () => (await apply()).stdout, PATIENCE).toMatch(/^Nothing.*passed\.$/s);

  beforeAll(async () => {
    ({ consul } = await labPrograms());
    await configure();
  });

  describe('before the first apply', () => {
    test.each([
      ['node1', 'runs', 'systemd-run --unit=consul sleep 600', 'systemctl stop consul'],
      [
        'edge1',
        'starts at boot',
        'ln -s net /etc/init.d/consul && rc-update add consul default',
        'rc-update del consul default; rm /etc/init.d/consul',
      ],
    ])("another's Consul on %s that %s is refused", async (host, _, command, undo) => {
      await doForNow(host, command, undo);
      expectFailure(await apply(), new RegExp(`${host}: consul .* warrenctl did not install it`), /external:/);
    });

    test("another's data is refused, and no host is touched", async () => {
      await doForNow('edge1', 'mkdir /var/lib/consul && echo mine >/var/lib/consul/node-id', 'rm -r /var/lib/consul');
      expectFailure(await apply(), /edge1: \/var\/lib\/consul holds data that warrenctl did not make/, /move the/);
      for (const host of HOSTS) expect(await on(host, 'ls -d /var/lib/warrenctl /etc/consul.d')).toBe('');
    });

    test('a disk too small for the program is named, and no part of the program stays', async () => {
      await doForNow('node1', 'mount -t tmpfs -o size=1m tmpfs /usr/local/bin', 'umount /usr/local/bin');
      expectFailure(await apply(), /node1: a disk is full/, /Free some space/);
      expect(await on('node1', 'ls -A /usr/local/bin')).toBe('');
    });
  });

  test('banners, noisy start-up files, German and an sshd that forwards nothing change nothing, and stay', async () => {
    for (const host of HOSTS) await on(host, UNFRIENDLY);
    // BusyBox brings nc, as on Alpine. Debian has only bash.
    expect(await on('node1', 'command -v nc')).toBe('');
    const login = () => lab().exec('ssh', ['-F', lab().sshConfig, 'node1', 'locale charmap'], { all: true });
    await expect
      .poll(async () => (await login()).all, PATIENCE)
      .toMatch(/^(?=.*Authorised)(?=.*Guten Tag).*no newline.*UTF-8/s);
    await succeeds('apply', '--yes');
    await isWell();
  });

  describe.each(HOSTS)('on %s', (host) => {
    test('a configuration that Consul refuses replaces nothing', async () => {
      const look = () => on(host, `${FINGERPRINT}; pidof consul; ls -AR /etc/consul.d`);
      const before = await look();
      await configureForNow({ config: { no_such_key: true } });
      expectFailure(await apply('--host', host), /nothing was replaced.*no_such_key/s, /Correct the/);
      expect(await look()).toBe(before);
    });

    test('a Consul that does not come back gets its files and its program back, and shows its log', async () => {
      const before = await on(host, FINGERPRINT);
      copyFileSync(consul.path, inLab('consul'));
      appendFileSync(inLab('consul'), 'another build');
      await configureForNow({ binary: inLab('consul'), config: { ports: { serf_lan: 22 } } });
      expectFailure(await apply('--host', host), /previous files are back.*:22: bind/s, /Fix what/);
      expect(await on(host, FINGERPRINT)).toBe(before);
      await configure();
      await isWell();
    });

    test('a new certificate takes only a reload', async () => {
      const pid = await on(host, 'rm /etc/consul.d/tls/cert.pem; pidof consul');
      const { changes } = JSON.parse((await succeeds('apply', '--yes', '--json', '--host', host)).stdout);
      expect(changes.map(({ action, kind }) => `${action} ${kind}`)).toEqual(['create file', 'reload service']);
      expect(await on(host, 'pidof consul')).toBe(pid);
    });

    test.each(['/etc/consul.d', '/var/lib/warrenctl'])('a full %s is named, and no file is lost', async (folder) => {
      const before = await on(host, FINGERPRINT);
      const fill = `cp -a ${folder} /tmp/copy && rm -rf /tmp/copy/consul/services && mount -t tmpfs -o size=1m tmpfs ${folder} &&
        cp -a /tmp/copy/. ${folder} && ! cat /dev/zero >${folder}/filler`;
      await doForNow(host, fill, `umount ${folder}; rm -r /tmp/copy`);
      await configureForNow({ dns_port: 8653 });
      expectFailure(await apply('--host', host), new RegExp(`${host}: a disk is full`), /Free some space/);
      expect(await on(host, `rm ${folder}/filler; ${FINGERPRINT}`)).toBe(before);
    });
  });

  test('a package lock that another program holds is waited for, and the wait is shown', async () => {
    rewriteForNow(inLab('warren.yaml'), (text) => `${text}dns: { method: iptables }\n`);
    onTestFinished(() => succeeds('destroy', 'dns', '--yes', '--host', 'node1'));
    const { release } = await holdAptLock(lab(), 'node1');
    expectFailure(
      await apply('dns', '--host', 'node1', '--timeout', '2s'),
      /Waited 2 s for apt's lock/,
      /Let it finish/,
    );
    const run = apply('dns', '--host', 'node1', '--no-verify', '--verbose');
    await untilItSays(run, "waiting for apt's lock").finally(release);
    expect(await run).toMatchObject({ exitCode: 0 });
  });

  test('an empty node-id is mended, with OpenRC and BusyBox too', async () => {
    await on('edge1', 'rc-service consul stop; : >/var/lib/consul/node-id; rc-service consul start');
    await succeeds('apply', '--yes');
    expect(await on('edge1', 'wc -c </var/lib/consul/node-id; touch /etc/still-writable && ls /var/tmp')).toBe('36');
  });

  describe('the lock', () => {
    test('names its holder to a second operator, and goes when the first is killed', async () => {
      await configureForNow({ dns_port: 8653 });
      const { run } = await waitingApply(lab(), { TMPDIR: inLab() });
      await configure();
      expectFailure(await apply(), new RegExp(`node1 is locked by root@.* \\(process ${run.pid}\\) since`), /Wait for/);
      run.kill('SIGKILL');
      await run;
      await succeeds('apply', '--yes');
    });

    test.each([
      ['Ctrl-C', (pid) => process.kill(-pid, 'SIGINT')],
      ['SIGTERM', (pid) => process.kill(pid, 'SIGTERM')],
    ])('goes on %s, with every ssh process and socket folder', async (_, interrupt) => {
      const sockets = inLab('../t');
      mkdirSync(sockets, { recursive: true });
      await configureForNow({ dns_port: 8653 });
      const { run } = await waitingApply(lab(), { TMPDIR: sockets });
      expect(readdirSync(sockets).filter((name) => name.startsWith('warren-'))).toHaveLength(2);
      expect(processesNaming(sockets).length).toBeGreaterThanOrEqual(2);
      interrupt(run.pid);
      const { stderr, signal } = await run;
      expect(signal).toMatch(/^SIG(INT|TERM)$/);
      expect(stderr).toMatch(/Interrupted\..*Run again/);
      expect(readdirSync(sockets).filter((name) => name.startsWith('warren-'))).toEqual([]);
      await expect.poll(() => processesNaming(sockets), PATIENCE).toEqual([]);
      await expect.poll(() => on('node1', 'flock -n /run/warrenctl.lock echo free'), PATIENCE).toBe('free');
    });
  });

  describe('the way in', () => {
    const knownHosts = () => inLab('../known_hosts');

    test('an unknown host key', async () => {
      rewriteForNow(knownHosts(), (text) => text.replace(/^node1.*\n/m, ''));
      expectFailure(await apply(), /node1: its SSH host key is not known/, /accept_new_host_keys/);
    });

    test('a changed host key', async () => {
      const other = readFileSync(inLab('../operator.pub'), 'utf8');
      rewriteForNow(knownHosts(), (text) => text.replace(/^(node1\S* ).*\n/m, `$1${other}`));
      expectFailure(await apply(), /node1: its SSH host key has changed/, /ssh-keygen -R/);
    });

    test('a login that is refused', async () => {
      await doForNow('node1', 'mv /home/ops/.ssh /home/ops/off', 'mv /home/ops/off /home/ops/.ssh');
      expectFailure(await apply(), /node1: SSH refused the login/, /ssh-add/);
    });

    test('sudo wanting a password, in German', async () => {
      await doForNow('node1', "echo 'ops ALL=(ALL) PASSWD: ALL' >/etc/sudoers.d/zz", 'rm /etc/sudoers.d/zz');
      const input = catalogue('a password is required', 'Ein Passwort ist notwendig');
      const folder = '/usr/share/locale/de/LC_MESSAGES';
      await lab().host('node1').run(`mkdir -p ${folder} && cat >${folder}/sudoers.mo`, { input });
      expect((await lab().exec('ssh', ['-F', lab().sshConfig, 'node1', 'sudo -n true'])).stderr).toContain('Passwort');
      expectFailure(await apply(), /node1: sudo wants a password/, /NOPASSWD/);
    });

    test('clocks that differ', async () => {
      // Lab hosts share the kernel's clock, so it is the operator's that is set back.
      writeFileSync(inLab('late.cjs'), 'const { now } = Date; Date.now = () => now() - 600_000;');
      const result = await lab().warrenctl(['apply', '--yes'], { env: { NODE_OPTIONS: '--require ./late.cjs' } });
      expectFailure(result, /node1: its clock is (599|60\d) s ahead/, /NTP/);
    });

    test('hosts that have the same address', async () => {
      rewriteForNow(inLab('warren.yaml'), (text) =>
        text.replace('edge1:', `edge1:\n    advertise: ${lab().host('node1').address}`),
      );
      expectFailure(await apply(), /node1 and edge1 both have the address/, /advertise/);
    });

    test('a host that a newer warrenctl has set up', async () => {
      await doForNow('edge1', 'echo 2 >/var/lib/warrenctl/format', 'echo 1 >/var/lib/warrenctl/format');
      expectFailure(await apply(), /edge1 was set up by a newer warrenctl/, /Upgrade warrenctl/);
    });

    test("a host that is down, also with Vagrant's quiet settings", async () => {
      rewriteForNow(lab().sshConfig, (text) => `LogLevel FATAL\n${text}`);
      lab().host('edge1').crash();
      onTestFinished(() => lab().host('edge1').start());
      expectFailure(await apply(), /edge1: it cannot be reached over SSH/, /leave it out with --host/);
    });
  });

  describe('the state folder', () => {
    test('missing: no new keys are made', async () => {
      renameSync(inLab('.warren'), inLab('away'));
      onTestFinished(() => renameSync(inLab('away'), inLab('.warren')));
      expectFailure(
        await apply(),
        /node1 belongs to a cluster, but its keys are not in/,
        /from a colleague or a backup/,
      );
      expect(existsSync(inLab('.warren'))).toBe(false);
    });

    test("another cluster's", async () => {
      const id = await on('node1', 'cat /var/lib/warrenctl/consul/cluster');
      rewriteForNow(inLab('.warren/state.json'), (text) => text.replace(id, 'another'));
      expectFailure(await apply(), /node1 belongs to another cluster/, /Put that cluster's state folder there/);
    });
  });

  describe('destroy', () => {
    const LEFT = `pidof consul; id -un consul
      ls -d /etc/consul.d /usr/local/bin/consul /var/lib/consul /etc/init.d/consul /etc/runlevels/*/consul
      find /etc/systemd -name consul.service`;
    const nodeId = () => on('node1', 'cat /var/lib/consul/node-id');

    test('keeps data, which the next apply takes up', async () => {
      const id = await nodeId();
      await succeeds('destroy', '--yes');
      for (const host of HOSTS) expect(await on(host, LEFT)).toBe('consul\n/var/lib/consul');
      await succeeds('apply', '--yes');
      expect(await nodeId()).toBe(id);
    });

    test('--purge --unchecked needs no keys and leaves nothing, and the next apply starts anew', async () => {
      const id = await nodeId();
      renameSync(inLab('.warren'), inLab('away'));
      expectFailure(
        await lab().warrenctl(['destroy', '--yes', '--purge']),
        /cannot see whether consul holds/,
        /--unchecked/,
      );
      await succeeds('destroy', '--yes', '--purge', '--unchecked');
      for (const host of HOSTS) expect(await on(host, `${LEFT}; ls -d /var/lib/warrenctl`)).toBe('');
      // The old keys are the harder case: their tokens mean nothing to the new cluster.
      rmSync(inLab('.warren'), { recursive: true, force: true });
      renameSync(inLab('away'), inLab('.warren'));
      await succeeds('apply', '--yes');
      expect(await nodeId()).not.toBe(id);
    });
  });
});
