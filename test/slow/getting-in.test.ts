// Each fault must be named, and the cure that comes with it must work.
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { execa } from 'execa';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { namespaceFile } from '../../lab/network.ts';
import { labPrograms } from '../../lab/programs.ts';
import { readRecord } from '../../lab/record.ts';
import { writeConfig } from '../../lab/stack.ts';
import { relayArguments } from '../../src/host/relay.ts';
import { packageRoot } from '../../src/package.ts';
import { sh } from '../../src/text/escape.ts';
import { expectFailure } from '../support/bad-day.ts';
import { BINARY, onTerminal } from '../support/cli.ts';
import { doForNow, on, startSshd, unpack } from '../support/getting-in.ts';
import { describeLab, useLab } from '../support/lab.ts';

/** A shell that read this would leave a file behind. */
const PASSWORD = `touch /tmp/leaked; echo 'sé$ame "%u"'`;
const WITH_PASSWORD = { env: { WARREN_SUDO_PASSWORD: PASSWORD } };
const KEYS = '/home/ops/.ssh/authorized_keys';
const FOUR = { node1: [], node2: [], node3: [], edge1: [] };

describeLab('getting in', () => {
  const lab = useLab({
    node1: { root: 'debian-13' },
    node2: { root: 'ubuntu-like' },
    node3: { root: 'debian-13' },
    edge1: { root: 'openrc' },
  });
  const host = (name) => lab().host(name);
  const inLab = (...path) => join(lab().directory, ...path);
  const warrenctl = (line, options) => lab().warrenctl(line.split(' '), options);
  const plan = (options) => warrenctl('plan', options);
  const succeeds = async (run) => expect(await run.then(({ exitCode, stderr }) => exitCode && stderr)).toBe(0);
  const sshdLog = (name, port) => on(host(name), `cat /run/sshd-${port}.log`);

  /** The lines come before the lab's own, and so win. */
  function sshConfig(...lines) {
    const own = readFileSync(lab().sshConfig, 'utf8').replace(/^UserKnownHostsFile.*/m, '');
    const jump = ['Host bastion', `HostName ${host('node3').address}`];
    const rest = ['Host *', `UserKnownHostsFile ${inLab('known_hosts')}`, own];
    writeFileSync(inLab('ssh_config'), [...lines, ...jump, ...rest].join('\n'));
  }

  /** With no component, a plan logs in, becomes root and reads the facts. */
  const configure = (hosts = { node1: [] }, ssh = {}, sections = {}) =>
    writeConfig(lab(), hosts, { ssh: { config_file: inLab('ssh_config'), ...ssh }, ...sections });

  async function withConsul(name, ssh = {}, change = {}) {
    const { consul } = await labPrograms();
    const sections = { consul: { version: consul.version, binary: consul.path, ...change } };
    await configure({ [name]: ['server'] }, ssh, sections);
  }

  /** Runs the command that a cure quotes, and says yes to its question. */
  async function follow({ stderr }) {
    const command = /`(ssh .*?|ssh-keygen .*?|chmod .*?)`/.exec(stderr)[1];
    writeFileSync(inLab('yes'), '#!/bin/sh\necho yes\n', { mode: 0o755 });
    const env = { SSH_ASKPASS: inLab('yes'), SSH_ASKPASS_REQUIRE: 'force' };
    await succeeds(lab().exec('sh', ['-c', command], { env, stdin: 'ignore' }));
  }

  async function newKey(name) {
    rmSync(inLab(name), { force: true });
    await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', inLab(name)]);
    return inLab(name);
  }

  function editKnownHosts(name, key) {
    const line = new RegExp(`^(${name},\\S+ ).*\n`, 'm');
    writeFileSync(
      inLab('known_hosts'),
      readFileSync(inLab('known_hosts'), 'utf8').replace(line, key ? `$1${key}` : ''),
    );
  }

  const sudoers = (name, ...lines) =>
    doForNow(
      host(name),
      `printf '%s\\n' ${lines.map(sh).join(' ')} >/etc/sudoers.d/ops`,
      `echo 'ops ALL=(ALL:ALL) NOPASSWD: ALL' >/etc/sudoers.d/ops`,
    );

  beforeAll(async () => {
    for (const each of lab().hosts) await each.run('/usr/sbin/chpasswd', { input: `ops:${PASSWORD}\n` });
    await unpack(host('node3'), 'sudo-rs');
    await on(host('node3'), 'install -m 4755 /opt/sudo-rs/usr/bin/sudo-rs /usr/local/bin/sudo');
  });

  beforeEach(async () => {
    copyFileSync(inLab('../known_hosts'), inLab('known_hosts'));
    sshConfig();
    await configure();
  });

  describe.each([
    ['sudo', 'node1', /^Sudo version/],
    ["Debian testing's sudo-rs", 'node2', /^sudo-rs/],
    ["Debian 13's sudo-rs", 'node3', /^sudo-rs 0\.2\.5/],
  ])('%s', (_, name, version) => {
    beforeEach(() => configure({ [name]: [] }));

    test('takes the password for the session and an upload, and it shows nowhere', async () => {
      expect((await lab().exec('ssh', ['-F', lab().sshConfig, name, 'sudo --version 2>&1'])).stdout).toMatch(version);
      await sudoers(name, 'ops ALL=(ALL:ALL) ALL');
      expectFailure(await plan(), /sudo wants a password, and there is no terminal/, /WARREN_SUDO_PASSWORD/);
      await withConsul(name);
      const record = `#!/bin/sh\n{ echo "$@"; env; } >>${inLab('ssh.log')}\nexec /usr/bin/ssh "$@"\n`;
      writeFileSync(inLab('ssh'), record, { mode: 0o755 });
      const env = { ...WITH_PASSWORD.env, PATH: `${lab().directory}:${process.env.PATH}` };
      const applied = warrenctl('apply --yes --verbose --no-verify', { env, all: true });
      onTestFinished(() => succeeds(warrenctl('destroy --yes --purge', WITH_PASSWORD)));
      await succeeds(applied);
      const [sum] = (await execa('sha256sum', [(await labPrograms()).consul.path])).stdout.split(' ');
      expect(await on(host(name), 'sha256sum /usr/local/bin/consul')).toContain(sum);
      const started = readFileSync(inLab('ssh.log'), 'utf8');
      expect(started).toContain('sudo -S');
      expect(started + (await applied).all).not.toContain('leaked');
      const traces =
        'ls /tmp/leaked; journalctl | grep leaked; grep -rlI tmp/leaked /etc /var/log /var/lib/warrenctl /home /tmp';
      expect((await host(name).run(traces)).stdout).toBe('');
    });

    test('is given a wrong password once, and no empty one after it', async () => {
      await sudoers(name, 'ops ALL=(ALL:ALL) ALL');
      // PAM hands each try to this script.
      const note = '#!/bin/sh\necho "try $(/usr/bin/tr -d "\\0")" >>/run/tries\n';
      await host(name).run('cat >/usr/local/bin/note && chmod 755 /usr/local/bin/note', { input: note });
      await doForNow(
        host(name),
        `cp /etc/pam.d/sudo /run/pam
        sed -i '1a auth requisite pam_exec.so quiet seteuid expose_authtok /usr/local/bin/note' /etc/pam.d/sudo`,
        'cp /run/pam /etc/pam.d/sudo; rm /run/tries',
      );
      const result = await plan({ env: { WARREN_SUDO_PASSWORD: 'not-this' } });
      expectFailure(result, new RegExp(`${name}: sudo did not accept the password`), /tried once on each/);
      expect(result.stderr).not.toContain('not-this');
      await expect.poll(async () => (await host(name).run('pidof sudo')).stdout, { timeout: 20_000 }).toBe('');
      expect(await on(host(name), 'cat /run/tries')).toBe('try not-this');
    });

    test('names a user who is not in sudoers, or who may run only some commands', async () => {
      for (const rule of ['# nobody', 'ops ALL=(ALL) NOPASSWD: /usr/bin/apt-get']) {
        await sudoers(name, rule);
        expectFailure(await plan(WITH_PASSWORD), /may not run every command as root/, /USER ALL=\(ALL\) ALL/);
      }
    });
  });

  describe('the sudo password', () => {
    const onLabTerminal = (dialogue) =>
      onTerminal(
        ['nsenter', `--net=${namespaceFile(readRecord(lab().id).namespace)}`, process.execPath, BINARY, 'plan'],
        dialogue,
        {
          cwd: lab().directory,
        },
      );

    test('is asked for once for all hosts, unseen, with the spinner out of the way', async () => {
      await configure(FOUR);
      for (const name of ['node1', 'node2', 'edge1']) await sudoers(name, 'ops ALL=(ALL:ALL) ALL');
      const { screen, exitCode } = await onLabTerminal([['any other host): ', `${PASSWORD}\r`]]);
      expect(screen.match(/sudo password/g)).toHaveLength(1);
      expect(screen).toMatch(/Working for.*any other host\): \n/s);
      expect(screen).not.toContain('leaked');
      expect(exitCode).toBe(0);
    });

    test('can be declined with Ctrl-C', async () => {
      await sudoers('node1', 'ops ALL=(ALL:ALL) ALL');
      const { screen, exitCode } = await onLabTerminal([['any other host): ', '\u0003']]);
      expect([screen, exitCode]).toEqual([expect.stringContaining('none was given'), 1]);
    });

    test('is neither asked for nor sent where sudo wants none', async () => {
      expect(await onLabTerminal([])).toMatchObject({ exitCode: 0, screen: expect.not.stringContaining('password') });
      const { stderr } = await warrenctl('plan --verbose', WITH_PASSWORD);
      expect(stderr.match(/round trip/g)).toHaveLength(1);
      expect((await host('node1').run('ls /tmp/leaked')).stdout).toBe('');
    });

    test('is not sent to a sudo that wanted it at first and then does not ask', async () => {
      await sudoers('node1', 'ops ALL=(ALL:ALL) ALL');
      await doForNow(
        host('node1'),
        `cp /etc/pam.d/sudo /run/pam && sed -i '1a auth sufficient pam_permit.so' /etc/pam.d/sudo`,
        'cp /run/pam /etc/pam.d/sudo',
      );
      expectFailure(await plan(), /sudo wants a password/, /WARREN_SUDO_PASSWORD/);
      await succeeds(plan(WITH_PASSWORD));
      expect((await host('node1').run('ls /tmp/leaked')).stdout).toBe('');
    });

    test('is refused with a second line, which a shell would run', async () => {
      await sudoers('node1', 'ops ALL=(ALL:ALL) ALL');
      const { exitCode, stderr } = await plan({ env: { WARREN_SUDO_PASSWORD: `${PASSWORD}\ntouch /tmp/leaked` } });
      expect([exitCode, stderr]).toEqual([2, expect.stringMatching(/should be one line.*It was not sent/)]);
      expect((await host('node1').run('ls /tmp/leaked')).stdout).toBe('');
    });

    test('does not hide why an upload failed at once', async () => {
      await sudoers('node1', 'ops ALL=(ALL:ALL) ALL');
      await withConsul('node1');
      await doForNow(
        host('node1'),
        'mv /usr/local/bin /usr/local/was; touch /usr/local/bin',
        'rm /usr/local/bin; mv /usr/local/was /usr/local/bin',
      );
      expectFailure(await warrenctl('apply --yes', WITH_PASSWORD), /node1: mkdir: cannot create/, /File exists/);
    });

    test('serves --local', async () => {
      const name = 'node1';
      await sudoers(name, 'ops ALL=(ALL:ALL) ALL');
      await host(name).copyIn(process.execPath, '/usr/local/bin/node');
      const installed = await execa({ cwd: packageRoot, lines: true })`npm ls --omit=dev --all --parseable`;
      const dependencies = installed.stdout.slice(1).map((folder) => relative(packageRoot, folder));
      const files = ['bin', 'dist', 'templates', 'package.json', ...dependencies];
      const { stdout: input } = execa('tar', ['-ch', ...files], { cwd: packageRoot, buffer: false });
      await succeeds(host(name).run('mkdir -p /opt/warrenctl && tar -x -C /opt/warrenctl', { input }));
      const local = (env) =>
        host(name).run(
          `cd /; runuser -u ops -- env PATH=/usr/local/bin:/usr/bin node /opt/warrenctl/bin/warrenctl.js plan dns --local`,
          { env },
        );
      expectFailure(await local({}), /sudo wants a password/, /WARREN_SUDO_PASSWORD/);
      await succeeds(local(WITH_PASSWORD.env));
    });

    test('does not help with doas, and the message says so', async () => {
      await configure({ edge1: [] });
      await unpack(host('edge1'), 'opendoas');
      await doForNow(
        host('edge1'),
        `cp -a /opt/opendoas/etc/pam.d/doas /etc/pam.d/; cp -a /opt/opendoas/usr/bin/doas /usr/bin/
        echo 'permit ops' >/etc/doas.conf; mv /usr/bin/sudo /usr/bin/sudo.off`,
        'mv /usr/bin/sudo.off /usr/bin/sudo; rm /usr/bin/doas',
      );
      expectFailure(await plan(WITH_PASSWORD), /edge1: doas wants a password, which it takes only/, /permit nopass/);
      await on(host('edge1'), "echo 'permit nopass root' >/etc/doas.conf");
      expectFailure(await plan(), /edge1: this user may not run every command/, /permit nopass USER/);
      await on(host('edge1'), "echo 'permit nopass ops' >/etc/doas.conf");
      await succeeds(plan());
    });

    test('is not blamed for requiretty', async () => {
      const rules = ['ops ALL=(ALL) NOPASSWD: ALL', 'Defaults requiretty'];
      await sudoers('node1', ...rules);
      expectFailure(await plan(), /node1: sudo is set to run only on a terminal/, /Defaults:USER !requiretty/);
      await sudoers('node1', ...rules, 'Defaults:ops !requiretty');
      await succeeds(plan());
    });
  });

  describe('a login that is dropped', () => {
    /** Takes one of an sshd's places for logins under way, until it has turned one away and `seconds` have passed. */
    async function crowd(name, port, seconds) {
      const script = `exec 3<>/dev/tcp/127.0.0.1/${port}; read -r _ <&3; touch /run/crowded
        until grep -q 'drop connection' /run/sshd-${port}.log; do sleep 0.1; done; sleep ${seconds}; rm /run/crowded`;
      const crowded = host(name).run(`bash -c ${sh(script)}`);
      await on(host(name), 'until [ -e /run/crowded ]; do sleep 0.05; done');
      return { crowded };
    }

    test.each([
      ['ProxyJump', (port) => `ProxyJump bastion:${port}`],
      ['ProxyCommand', (port) => `ProxyCommand ssh -F ${inLab('ssh_config')} -p ${port} -W %h:%p bastion`],
    ])('by a jump host with MaxStartups 2 is tried again, with %s', async (_, setting) => {
      const port = await startSshd(host('node3'), 'MaxStartups 2');
      sshConfig('Host node* edge*', setting(port));
      await configure(FOUR);
      const { crowded } = await crowd('node3', port, 0);
      await succeeds(plan());
      await crowded;
      expect(await sshdLog('node3', port)).toMatch(/drop connection.*Maxstartups/i);
    });

    test.each([
      ['directly', []],
      ['behind a jump host', ['Host node1', 'ProxyJump bastion']],
    ])("by the host's own sshd is tried again, %s", async (_, lines) => {
      const port = await startSshd(host('node1'), 'MaxStartups 1');
      sshConfig(...lines);
      await configure({ node1: [] }, { port });
      const { crowded } = await crowd('node1', port, 0.5);
      await succeeds(plan());
      await crowded;
    });
  });

  describe('behind a jump host', () => {
    const through = (jump, ...lines) => sshConfig(...lines, 'Host node1', `ProxyJump ${jump}`);

    /** The class of the error, which decides whether `destroy` takes a host for dead. */
    async function isUnreachable() {
      const script = `import { load, plan, Unreachable } from '${packageRoot}/dist/index.js';
        await plan(await load('warren.yaml')).catch((error) => console.log(error instanceof Unreachable));`;
      const args = ['--input-type=module', '-e', script];
      return JSON.parse((await lab().exec(process.execPath, args, { cwd: lab().directory })).stdout);
    }

    test('a jump host that is down is not a host that is down', async () => {
      through('bastion:9');
      expectFailure(await plan(), /node1: its jump host bastion:9 does not answer/, /ssh:\/\/bastion:9` must work/);
      expect(await isUnreachable()).toBe(false);
    });

    test.each(['INFO', 'QUIET'])('a host that is down is named, with LogLevel %s', async (level) => {
      through('bastion', `LogLevel ${level}`);
      await configure({ node1: [] }, { port: 9 });
      expectFailure(await plan(), /node1: it cannot be reached over SSH from its jump host bastion/, /--host/);
      expect(await isUnreachable()).toBe(true);
    });

    test('the second of two jump hosts is not taken for the host', async () => {
      through('bastion,node2:9');
      expectFailure(await plan(), /node1: its jump host bastion,node2:9 does not answer/, /-J bastion/);
      expect(await isUnreachable()).toBe(false);
    });

    test.each([
      ['the jump host', 'node3', /the SSH host key of its jump host bastion (is not known|has changed)/],
      ['the host', 'node1', /node1: its SSH host key (is not known|has changed)/],
    ])('a changed key of %s is forgotten, and the new one accepted', async (_, name, cause) => {
      through('bastion');
      editKnownHosts(name, readFileSync(inLab('../operator.pub'), 'utf8'));
      for (const cure of [/ssh-keygen -R 10\.77\.0\.1\d -f/, /StrictHostKeyChecking=ask/]) {
        const result = await plan();
        expectFailure(result, cause, cure);
        await follow(result);
      }
      await succeeds(plan());
    });

    test("ssh.user is not the jump host's user", async () => {
      const port = await startSshd(host('node3'));
      through(`bastion:${port}`, 'Host bastion', 'User nobody');
      await configure({ node1: [] }, { user: 'ops' });
      expectFailure(await plan(), /its jump host bastion:\d+ refused the login/, /Set User and IdentityFile/);
      through(`bastion:${port}`, 'Host bastion', 'User ops');
      await succeeds(plan());
    });

    test('a jump host that forbids forwarding is named', async () => {
      through(`bastion:${await startSshd(host('node3'), 'AllowTcpForwarding no')}`, 'LogLevel ERROR');
      expectFailure(await plan(), /its jump host bastion:\d+ forbids forwarding/, /AllowTcpForwarding local/);
      through(`bastion:${await startSshd(host('node3'), 'AllowTcpForwarding local')}`);
      await succeeds(plan());
    });

    test('a key with `restrict` on the jump host is named', async () => {
      through('bastion');
      await doForNow(host('node3'), `sed -i 's/^/restrict /' ${KEYS}`, `sed -i 's/^restrict[^ ]* //' ${KEYS}`);
      expectFailure(await plan(), /its jump host bastion forbids forwarding/, /add `port-forwarding`/);
      await on(host('node3'), `sed -i 's/^restrict/&,port-forwarding/' ${KEYS}`);
      await succeeds(plan());
    });

    test('a ProxyCommand that is not installed is named', async () => {
      sshConfig('ProxyCommand no-such-tunnel %h %p');
      expectFailure(await plan(), /node1: its ProxyCommand failed \(.*no-such-tunnel.*not found/, /ssh_config/);
    });
  });

  describe('a login that fails', () => {
    test('for too many keys', async () => {
      const port = await startSshd(host('node1'), 'MaxAuthTries 2');
      sshConfig(`IdentityFile ${await newKey('a')}`, `IdentityFile ${await newKey('b')}`);
      await configure({ node1: [] }, { port });
      expectFailure(await plan(), /too many wrong keys/, /ssh\.identity_file/);
      await configure({ node1: [] }, { port, identity_file: inLab('../operator') });
      await succeeds(plan());
    });

    test('for a key that others can read', async () => {
      await configure({ node1: [] }, { port: await startSshd(host('node1')) });
      chmodSync(inLab('../operator'), 0o644);
      onTestFinished(() => chmodSync(inLab('../operator'), 0o600));
      const result = await plan();
      expectFailure(result, /ssh ignores a private key that others can read/, /chmod 600 \//);
      await follow(result);
      await succeeds(plan());
    });

    test('for an ssh_config with an error', async () => {
      sshConfig('Hostnam node1');
      expectFailure(
        await plan(),
        /your ssh_config has an error \(.*ssh_config: line 1: .*hostnam/,
        /Correct that line/,
      );
    });

    test.each([
      ['account', 'chage -E 1 ops', /node1: the account has expired/, /chage -E -1/, 'chage -E -1 ops'],
      ['password', 'chage -d 0 ops', /password of the account has expired/, /new password/, 'chage -d 20000 ops'],
      ['shell', 'usermod -s /bin/false ops', /runs no commands \(exit status 1/, /shell/, 'usermod -s /bin/sh ops'],
    ])("for the user's %s", async (_, fault, cause, cure, mend) => {
      await configure({ node1: [] }, { port: await startSshd(host('node1')) });
      await doForNow(host('node1'), fault, mend);
      expectFailure(await plan(), cause, cure);
      await on(host('node1'), mend);
      await succeeds(plan());
    });

    test.each([
      [['PubkeyAuthentication no'], /its sshd takes no keys/, /PubkeyAuthentication yes/],
      [['MaxSessions 0'], /its sshd allows no session/, /MaxSessions to 1/],
      [['ForceCommand echo Please log in as admin'], /runs no commands \(Please log in as admin\)/, /ForceCommand/],
      [['Ciphers aes128-cbc'], /no algorithm in common \(.*aes128-cbc/, /ssh_config/],
    ])('for an sshd with %s', async (settings, cause, cure) => {
      await configure({ node1: [] }, { port: await startSshd(host('node1'), ...settings) });
      expectFailure(await plan(), cause, cure);
    });
  });

  describe('the relay', () => {
    test('carries an apply, and a restart, where sshd has one session and forwards nothing', async () => {
      const port = await startSshd(host('edge1'), 'MaxSessions 1', 'MaxStartups 1', 'AllowTcpForwarding no');
      await withConsul('edge1', { port });
      await succeeds(warrenctl('apply --yes'));
      await withConsul('edge1', { port }, { dns_port: 8653 });
      const restart = warrenctl('apply --yes');
      await succeeds(restart);
      expect((await restart).stdout).toMatch(/checks passed/);
    });

    test('takes over for a key with `restrict`', async () => {
      await withConsul('edge1', {}, { dns_port: 8653 });
      await doForNow(host('edge1'), `sed -i 's/^/restrict /' ${KEYS}`, `sed -i 's/^restrict //' ${KEYS}`);
      await succeeds(warrenctl('verify'));
    });

    test('takes over for the ports that PermitOpen leaves out', async () => {
      const port = await startSshd(host('edge1'), 'PermitOpen 127.0.0.1:8653');
      await withConsul('edge1', { port }, { dns_port: 8653 });
      await succeeds(warrenctl('verify'));
    });

    // OpenBSD's nc, like Alpine's, keeps running after the server has closed. Debian builds BusyBox's otherwise.
    test.each(['node1', 'node2', 'edge1'])("ends when the server closes, though %s's nc would not", async (name) => {
      await unpack(host(name), 'netcat-openbsd');
      await unpack(host(name), 'libbsd0');
      const port = await startSshd(host(name));
      const path = `export PATH=/run/nc:$PATH LD_LIBRARY_PATH=$(echo /opt/libbsd0/usr/lib/*-gnu*)`;
      await on(host(name), 'mkdir -p /run/nc && ln -sf /opt/netcat-openbsd/*/bin/nc.openbsd /run/nc/nc');
      // sshd hangs up on a client that does not speak SSH. The input stays open, as that of a kept connection does.
      function talk(command) {
        const login = lab().exec('ssh', ['-F', lab().sshConfig, name, `${path}; ${command}`]);
        let heard = '';
        login.stdout.on('data', (chunk) => /SSH-2.*\r\n$/.test((heard += chunk)) && login.stdin.write('hello\n'));
        return login;
      }
      const [plain, relayed] = await Promise.all([
        talk(`/usr/bin/timeout 3 /run/nc/nc 127.0.0.1 ${port}`),
        talk(['/usr/bin/timeout', '20', 'sh', ...relayArguments('127.0.0.1', port)].map(sh).join(' ')),
      ]);
      expect(plain).toMatchObject({ exitCode: 124, stdout: expect.stringContaining('Invalid SSH identification') });
      expect(relayed).toMatchObject({ exitCode: 0, stdout: expect.stringContaining('Invalid SSH identification') });
    });
  });
});
