// Hosts with a past: what `plan` finds before anything changes, and what `apply` does by itself.
import { copyFileSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { INSTALL } from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on } from '../support/running.ts';
import { ask, expectFailing, operatorShell, overlay, succeed } from '../support/stack.ts';

const SERVERS = ['node1', 'node2', 'node3'];
const CHANGE = { consul: { config: { log_level: 'debug' } } };
const TRACES = `set +e; ls -d /var/lib/warrenctl /run/warrenctl /usr/local/bin/consul /etc/systemd/system/consul* 2>/dev/null
  id consul 2>/dev/null; pgrep -a -f '[p]erl -e.*IO::Select'; true`;
const listening = (port, protocol = 'tcp', address = '0.0.0.0') =>
  `systemd-run --quiet --unit=held-${port} perl -MIO::Socket::IP -e '@s = IO::Socket::IP->new(LocalHost => "${address}",
    LocalPort => ${port}, Proto => "${protocol}", ${protocol === 'tcp' ? 'Listen => 1' : ''}); sleep'
  timeout 20 sh -c 'until ss -Hlntu | grep -q :${port}; do sleep 0.1; done'`;

describeLab('hosts with a past', () => {
  const lab = useLab({
    node1: { root: 'debian-13' },
    node2: { root: 'debian-13' },
    node3: { root: 'debian-11' },
    edge1: { root: 'openrc' },
  });
  const run = (name, script) => on(lab().host(name), script);
  const address = (name) => lab().host(name).address;
  const roles = { node1: ['server'], node2: ['server'], node3: ['server'], edge1: [] };
  let sections;

  async function doForNow(name, command, undo) {
    onTestFinished(() => run(name, undo));
    await run(name, command);
  }

  /** The obstacles that stop an apply. They must come within 30 s, and leave every host as it was. */
  async function obstacles(settings = {}, ...args) {
    const traces = () => Promise.all(lab().hosts.map((host) => on(host, TRACES)));
    const [before, start] = [await traces(), Date.now()];
    const { error, exitCode, stderr } = await ask(lab(), ['apply', '--yes', ...overlay(lab(), settings), ...args]);
    expect(Date.now() - start).toBeLessThan(30_000);
    expect(exitCode, stderr).toBe(1);
    expect(error.obstacles, stderr).toBeDefined();
    expect(stderr).toContain('Nothing was changed.');
    expect(await traces()).toEqual(before);
    return error.obstacles;
  }
  const lines = (found) => found.map(({ host, id, message }) => `${host} ${id} ${message}`).sort();
  const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

  beforeAll(async () => {
    sections = await labSections();
    await writeConfig(lab(), roles, { consul: sections.consul });
    await Promise.all(SERVERS.map((name) => run(name, `${INSTALL} ufw`)));
  });

  describe('before the first apply', () => {
    test('ports that others hold, their files and their data are all named at once', async () => {
      await doForNow('node1', listening(8300), 'systemctl stop held-8300');
      await doForNow('node2', listening(8600, 'udp', '127.0.0.1'), 'systemctl stop held-8600');
      // On another address it is in nobody's way.
      await doForNow('node3', listening(8500, 'tcp', address('node3')), 'systemctl stop held-8500');
      const file = `mkdir /etc/consul.d; echo '{"client_addr":"0.0.0.0"}' >/etc/consul.d/default.json`;
      await doForNow('node3', file, 'rm -r /etc/consul.d');
      await doForNow('node2', "mkdir /etc/vault.d; echo 'ui = false' >/etc/vault.d/old.hcl", 'rm -r /etc/vault.d');
      const lost = 'mkdir -p /var/lib/consul/lost+found; touch /var/lib/consul/lost+found/#12';
      await doForNow('edge1', lost, 'rm -r /var/lib/consul');
      expect(lines(await obstacles({ vault: sections.vault }))).toEqual(
        matching(
          /^edge1 data.foreign \/var\/lib\/consul holds/,
          /^node1 port.taken Port 8300\/tcp is in use by perl \(process \d+\)/,
          /^node2 file.foreign \/etc\/vault.d\/old.hcl/,
          /^node2 port.taken Port 8600\/udp/,
          /^node3 file.foreign \/etc\/consul.d\/default.json/,
        ),
      );
    });

    test('a port whose program just ends is no obstacle', async () => {
      await doForNow('node1', listening(8300), 'systemctl stop held-8300 || :');
      // The survey of a host runs getconf after it has listed the ports.
      const ender = `printf '#!/bin/sh\\nsystemctl stop held-8300 2>/dev/null; exec /root/getconf "$@"\\n' >/root/ender`;
      const swap = `${ender}; chmod +x /root/ender; cp /usr/bin/getconf /root; mount --bind /root/ender /usr/bin/getconf`;
      await doForNow('node1', swap, 'umount /usr/bin/getconf; rm /root/ender /root/getconf');
      expect(await ask(lab(), ['plan'])).toMatchObject({ exitCode: 0 });
      await run('node1', '! systemctl is-active held-8300');
    });

    test("too little memory or disk, a broker's port, and a program that cannot run are named", async () => {
      const foreign = join(lab().directory, 'consul-arm64');
      copyFileSync((await labPrograms()).consul.path, foreign);
      writeSync(openSync(foreign, 'r+'), Buffer.from([process.arch === 'arm64' ? 62 : 183]), 0, 1, 18);
      const small = "echo 'MemTotal: 1000000 kB' >/run/meminfo; mount --bind /run/meminfo /proc/meminfo";
      await doForNow('node1', small, 'umount /proc/meminfo');
      await doForNow('node1', listening(4369), 'systemctl stop held-4369');
      const disk = (folder, options) => [
        `mkdir -p ${folder}; mount -t tmpfs -o ${options} tmpfs ${folder}`,
        `umount ${folder}`,
      ];
      await doForNow('node2', ...disk('/var/lib/vault', 'size=20m'));
      await doForNow('node3', ...disk('/var/lib/nomad', 'ro'));
      await doForNow('node2', ...disk('/usr/local/bin', 'noexec'));
      // What a host with musl answers.
      await doForNow('node3', 'mount --bind /bin/false /usr/bin/getconf', 'umount /usr/bin/getconf');
      const hosts = { node1: { roles: ['server', 'worker'] } };
      const found = lines(await obstacles({ ...sections, hosts, consul: { ...sections.consul, binary: foreign } }));
      expect(found).toEqual(
        expect.arrayContaining(
          matching(
            /^node1 memory.too-little It has 976 MiB .* need 1600 MiB .*rabbitmq 1024/,
            /^node1 port.taken Port 4369\/tcp/,
            /^node2 disk.too-little .*\/var\/lib\/vault has 20 MiB free/,
            /^node2 disk.noexec/,
            /^node3 disk.read-only \/var\/lib\/nomad/,
            /^edge1 program.unfit .*consul-arm64 does not run on this host: it is built for/,
            /^node3 program.unfit .* it needs glibc, and the host has another C library/,
          ),
        ),
      );
    });

    test('ufw that allows only SSH is named with the ports and the rules, and those rules are the cure', async () => {
      for (const name of SERVERS) await doForNow(name, 'ufw allow 22; ufw --force enable', 'ufw --force reset');
      const found = await obstacles();
      expect(lines(found)).toEqual(
        matching(
          /^node1 port.unreachable node2, node3, edge1 cannot reach it at 10.77.0.11 on 8300\/tcp, 8301\/tcp, 8301\/udp/,
          /^node2 port.unreachable /,
          /^node3 port.unreachable /,
        ),
      );
      await Promise.all(found.map(({ host, cure }) => run(host, cure.match(/^ +ufw allow .*/gm).join('\n'))));
      await succeed(lab(), ['plan']);
    });

    test.each([
      ['rejects', '-p tcp --dport 8300 -j REJECT', 'node1, node3, edge1 cannot reach it at 10.77.0.12 on 8300/tcp.'],
      [
        'drops only UDP',
        '-p udp --dport 8301 -s 10.77.0.13 -j DROP',
        'node3 cannot reach it at 10.77.0.12 on 8301/udp.',
      ],
    ])('another firewall that %s is named', async (_, rule, message) => {
      await doForNow('node2', `iptables -I INPUT ${rule}`, `iptables -D INPUT ${rule}`);
      const [found, ...others] = await obstacles();
      expect(found.message.split(/[ ,]+/).sort()).toEqual(message.split(/[ ,]+/).sort());
      expect([found.host, found.cure, others]).toEqual(['node2', expect.stringContaining('security group'), []]);
    });

    test('a host without Perl tries the ports with BusyBox', async () => {
      await doForNow('edge1', 'mv /usr/bin/perl /usr/bin/perl.off', 'mv /usr/bin/perl.off /usr/bin/perl');
      await succeed(lab(), ['plan']);
      const rule = `INPUT -s ${address('edge1')} -p tcp --dport 8300 -j DROP`;
      await doForNow('node1', `iptables -I ${rule}`, `iptables -D ${rule}`);
      expect(lines(await obstacles())).toEqual(
        matching(/^node1 port.unreachable edge1 cannot reach it .* 8300\/tcp\.$/),
      );
    });
  });

  describe('with `firewall: ufw`', () => {
    const rules = (name) => run(name, 'ufw show added | grep ^ufw | sort');
    const own = () => `allow proto udp from ${address('node2')} to any port 8301,8302`;
    let before;

    beforeAll(async () => {
      await run('node1', `ufw ${own()}`);
      for (const name of SERVERS)
        await run(name, 'ufw allow 22; ufw --force enable; mkdir -p /var/lib/consul/lost+found');
      before = await rules('node1');
      await writeConfig(lab(), roles, { firewall: 'ufw', consul: sections.consul, vault: sections.vault });
    });

    test('a rule that denies a port all the same is named before any program is installed', async () => {
      await doForNow('node2', 'ufw insert 1 deny 8300/tcp', 'ufw delete deny 8300/tcp');
      const { error } = await ask(lab(), ['apply', '--yes']);
      expect(lines(error.obstacles)).toEqual(matching(/^node2 port.unreachable .* on 8300\/tcp\.$/));
      expect(await run('node2', 'ls /usr/local/bin')).toBe('');
    });

    test("it installs beside lost+found and a service's file, and opens the ports to the cluster alone", async () => {
      await run(
        'node1',
        `mkdir /etc/consul.d; printf '# ports {}\\nservice {\\n name = "web"\\n port = 80\\n}\\n' >/etc/consul.d/web.hcl`,
      );
      const { stderr } = await succeed(lab(), ['apply', '--yes']);
      expect(stderr).toContain("node1: /etc/consul.d/web.hcl is not warrenctl's. It changes no setting");
      expect((await succeed(lab(), ['plan'])).changes).toEqual([]);
      const curl = ['--connect-timeout', '1', '--insecure', `https://${address('node1')}:8200/v1/sys/health`];
      expect((await lab().exec('curl', curl)).exitCode).toBe(28);
    });

    test('a port that a firewall rejects is named while its program runs', async () => {
      const rule = `INPUT -s ${address('node1')} -p tcp --dport 8300 --syn -j REJECT`;
      await doForNow('node3', `iptables -I ${rule}`, `iptables -D ${rule}`);
      expect(lines(await obstacles(CHANGE))).toEqual(
        matching(/^node3 port.unreachable node1 cannot reach it .* on 8300\/tcp\.$/),
      );
    });

    test.each([
      ['ends', ':'],
      ['ends and starts again', 'sleep 3; systemctl start consul'],
    ])('a program that %s just as its ports are tried is not taken for a firewall', async (_, then) => {
      const whenTrying = (name, script) =>
        doForNow(
          name,
          `cat >/usr/local/bin/perl <<'EOF'\n#!/bin/sh\nif [ "$3" = try ]; then ${script}; fi\nexec /usr/bin/perl "$@"\nEOF
          chmod +x /usr/local/bin/perl`,
          'rm -f /usr/local/bin/perl /run/tried; systemctl start consul',
        );
      await whenTrying('node3', `systemctl stop consul; ${then}`);
      await whenTrying('node1', 'until /usr/bin/perl "$@" | grep "/8300 refused"; do :; done | tee /run/tried; exit');
      await succeed(lab(), ['plan', ...overlay(lab(), CHANGE)]);
      expect(await run('node1', 'cat /run/tried')).toBe(`tcp/${address('node3')}/8300 refused`);
    });

    test('plan listens on the ports of a stopped agent, and leaves those of a crashing one free for its next start', async () => {
      const dropIn = '/run/systemd/system/consul.service.d';
      await doForNow(
        'node3',
        `printf '#!/bin/sh\\n[ "$3" != listen ] || (shift 4; echo "$@") >/run/bound\\nexec /usr/bin/perl "$@"\\n' >/usr/local/bin/perl
        chmod +x /usr/local/bin/perl`,
        `rm -rf /usr/local/bin/perl /run/bound ${dropIn}; systemctl daemon-reload; systemctl restart consul`,
      );
      const boundAfter = async (script) => {
        await run('node3', `: >/run/bound; ${script}`);
        await succeed(lab(), ['plan']);
        return run('node3', 'cat /run/bound');
      };
      expect(await boundAfter('systemctl stop consul')).toContain('tcp/8300');
      // The long pause keeps it between two starts while the plan looks.
      const crash = `mkdir ${dropIn}; printf '[Service]\\nExecStart=\\nExecStart=/bin/false\\nRestartSec=600\\n' >${dropIn}/crash.conf
        systemctl daemon-reload; systemctl start consul
        until systemctl show -p SubState consul | grep -q auto-restart; do sleep 0.1; done`;
      expect(await boundAfter(crash)).toBe('');
    });

    test('a file that opens plain HTTP is named by plan, and its port by verify', async () => {
      const restart = 'systemctl restart consul';
      const file = `echo '{"addresses":{"http":"0.0.0.0","dns":"0.0.0.0"}}' >/etc/consul.d/default.json; ${restart}`;
      await doForNow('node3', file, `rm /etc/consul.d/default.json; ${restart}`);
      await expectFailing(lab(), ['consul'], { 'consul.listeners': /^node3: .* open on (?=.*:8500\/tcp).*:8600\/udp/ });
      expect(lines(await obstacles())).toEqual(matching(/^node3 file.foreign \/etc\/consul.d\/default.json/));
      const allowed = overlay(lab(), { consul: { allow_files: ['default.json'] } });
      const { changes } = await succeed(lab(), ['plan', 'consul', ...allowed]);
      expect(new Set(changes.map(({ name }) => name))).toEqual(new Set(['/etc/consul.d/allowed-files.sums', 'consul']));
    });

    test("a further listener of Vault's fails in the clear, and passes with TLS", async () => {
      const tls = { tls_cert_file: '/etc/vault.d/tls/cert.pem', tls_key_file: '/etc/vault.d/tls/key.pem' };
      const listener = [
        { tcp: { address: '0.0.0.0:8210', tls_disable: true } },
        { tcp: { address: '0.0.0.0:8220', ...tls } },
      ];
      const settings = overlay(lab(), { vault: { config: { listener } } });
      await succeed(lab(), ['apply', 'vault', '--yes', '--no-verify', '--host', 'node2', ...settings]);
      await expectFailing(lab(), ['vault'], { 'vault.listeners': /^node2: .* open on \S+:8210\/tcp\. / });
      await succeed(lab(), ['apply', '--yes']);
    });

    test.each([
      ['node1', '/var/log/vault/audit.log', 'systemctl is-active vault-logs.timer && systemctl start vault-logs'],
      ['edge1', '/var/log/consul.log', 'rc-service consul-logs status && rc-service consul-logs restart'],
    ])('on %s, which has no logrotate, %s is rotated', async (name, log, timer) => {
      const owner = name === 'node1' ? 'vault' : 'consul';
      await run(
        name,
        `! command -v logrotate; echo first >>${log}; chown ${owner} ${log}; truncate -s 201M ${log}; ${timer}`,
      );
      const size = async () => Number((await run(name, `[ ! -f ${log}.1.gz ] || stat -c %s ${log}`)) || NaN);
      await expect.poll(size, { timeout: 60_000 }).toBeLessThan(1e6);
      expect(await run(name, `gzip -dc ${log}.1.gz | head -c 2000000 | grep -ac '^first$'`)).toBe('1');
    });

    test('a configuration that names no version keeps the ones that run', async () => {
      const { version: _consul, ...consul } = sections.consul;
      const { version: _vault, ...vault } = sections.vault;
      onTestFinished(() =>
        writeConfig(lab(), roles, { firewall: 'ufw', consul: sections.consul, vault: sections.vault }),
      );
      await writeConfig(lab(), roles, { firewall: 'ufw', consul, vault });
      expect((await succeed(lab(), ['plan'])).changes).toEqual([]);
      expect((await succeed(lab(), ['plan', '--host', 'edge1'])).changes).toEqual([]);
      // As if a release had been installed.
      const release = `sed -i.kept 's/^[^ ]*/consul-${sections.consul.version}/' /var/lib/warrenctl/consul/consul.release`;
      const undo = 'cd /var/lib/warrenctl/consul; mv consul.release.kept consul.release';
      for (const { name } of lab().hosts) await doForNow(name, release, undo);
      await writeConfig(lab(), roles, { firewall: 'ufw', consul: {}, vault });
      expect((await succeed(lab(), ['plan'])).changes).toEqual([]);
    });

    test('an edit of the datacenter restarts none of three servers', async () => {
      const processes = () => Promise.all(SERVERS.map((name) => run(name, 'pidof consul')));
      const pids = await processes();
      const { error } = await ask(lab(), ['apply', '--yes', ...overlay(lab(), { datacenter: 'dc2' })]);
      expect(error.message).toBe(
        'datacenter cannot change on a live cluster: it is dc1 there, and dc2 in the configuration.',
      );
      expect(await processes()).toEqual(pids);
    });

    test('a server that Vault has dropped comes back under a new id, once it is wiped', async () => {
      const settings = overlay(lab(), { vault: { node_ids: { node3: 'node3-2' } } });
      expect(lines(await obstacles({ vault: { node_ids: { node3: 'node3-2' } } }))).toEqual(
        matching(/^node3 vault.node-id/),
      );
      await succeed(lab(), ['destroy', 'vault', '--purge', '--yes', '--host', 'node3']);
      const vault = await operatorShell(lab());
      await run('node1', `ufw allow from ${lab().address}`);
      await expect
        .poll(() => vault('vault operator raft remove-peer node3 || :'), { timeout: 60_000 })
        .toMatch(/removed/);
      await run('node1', `ufw delete allow from ${lab().address}`);
      await succeed(lab(), ['apply', '--yes', ...settings]);
    });

    test("`firewall: none` and destroy close what was opened, and leave the host's own rules", async () => {
      await succeed(lab(), [
        'apply',
        'consul',
        '--yes',
        '--no-verify',
        '--host',
        'node1',
        ...overlay(lab(), { firewall: 'none' }),
      ]);
      expect(await rules('node1')).not.toMatch(/8300/);
      await succeed(lab(), ['destroy', '--purge', '--yes']);
      expect(await rules('node1')).toBe(before);
      expect(before).toContain('8301,8302');
      expect(await rules('node2')).toBe('ufw allow 22');
    });
  });
});
