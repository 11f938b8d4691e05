import { relative } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, test } from 'vitest';
import { ORDINARY_ADDRESS, ORDINARY_NAME } from '../../lab/lab.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { packageRoot } from '../../src/package.ts';
import {
  controlService,
  expectResolves,
  FINGERPRINT,
  INSTALL,
  SECOND,
  SOON,
  startSecondServer,
  withoutRenewals,
  withSettings,
} from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';

const CONSUL = 'consul.service.mesh.test';
const PORT = 8653;
/** An address of the lab on which no DNS server listens. */
const DEAD = '10.77.0.1';

describeLab('DNS on IPv6 hosts, with a domain and a port of their own', () => {
  const lab = useLab({ node: { root: 'debian-13' }, edge: { root: 'openrc' } });
  const host = (name) => lab().host(name);
  const hosts = () => Object.fromEntries(lab().hosts.map(({ name, address6 }) => [name, { advertise: address6 }]));
  const run = (name, args, dns = {}, more = {}) =>
    withSettings(lab(), { hosts: hosts(), dns, ...more }, args, name ? [name] : []);
  const apply = (name, dns) => succeeds(run(name, ['apply', 'dns', '--yes'], dns));

  /** The message of each check that does not pass, by its id. */
  async function faults(name, dns) {
    const { stdout, stderr } = await run(name, ['verify', 'dns', '--json'], dns);
    expect(stdout, stderr).toContain('"checks"');
    const failed = JSON.parse(stdout).checks.filter(({ status }) => status !== 'passed');
    return Object.fromEntries(failed.map(({ id, message }) => [id, message]));
  }

  /** Breaks something that `apply dns` must then mend. */
  async function faultsAfter(name, script, dns) {
    await on(host(name), script);
    const found = await faults(name, dns);
    await apply(name, dns);
    return found;
  }

  /** The same for a change to Consul's configuration, which is taken back afterwards. */
  async function faultsWithConsul(name, settings) {
    const restart = async (script) => {
      await on(host(name), `${script}; ${controlService('restart', 'consul')}`);
      await expect
        .poll(
          async () => (await host(name).run('wget -qO- 127.0.0.1:8500/v1/status/leader || consul info 2>&1')).stdout,
          SOON,
        )
        .toMatch(/8300|403/);
    };
    await restart(`echo '${settings}' >/etc/consul.d/zzz.hcl`);
    const found = await faults(name);
    await restart('rm /etc/consul.d/zzz.hcl');
    await expectResolves(host(name), CONSUL, host('node').address6);
    return found;
  }

  beforeAll(async () => {
    const { consul } = await labSections();
    await writeConfig(
      lab(),
      { node: ['server'], edge: [] },
      { consul: { ...consul, domain: 'mesh.test', dns_port: PORT } },
    );
    await startSecondServer(lab());
    await succeeds(run('', ['apply', '--yes']));
  });

  test('names resolve both ways', async () => {
    for (const one of lab().hosts) await expectResolves(one, CONSUL, host('node').address6);
    expect(await on(host('edge'), `getent hosts ${host('node').address6}`)).toMatch(/node\.node\.dc1\.mesh\.test$/);
    expect(await on(host('node'), `getent hosts ${host('edge').address6}`)).toMatch(/edge\.node\.dc1\.mesh\.test$/);
  });

  describe('a failed check names the hop', () => {
    test('agent down', async () => {
      await on(host('edge'), controlService('stop', 'consul'));
      const found = await faults('edge');
      await on(host('edge'), controlService('start', 'consul'));
      expect(Object.keys(found)).toEqual(['dns.consul', 'dns.resolver', 'dns.programs', 'dns.reverse']);
      for (const message of Object.values(found))
        expect(message).toContain(`agent is down: nothing listens on 127.0.0.1:${PORT}`);
      await expectResolves(host('edge'), CONSUL, host('node').address6);
    });

    test('ACL token missing', async () => {
      const found = await faultsWithConsul('edge', 'acl { tokens { default = "anonymous" } }');
      expect(found['dns.consul']).toMatch(/but was NXDOMAIN\. .*ACL token for DNS is missing/);
    });

    test('a forwarding loop', async () => {
      const found = await faultsWithConsul('node', 'recursors = ["127.0.0.53"]');
      expect(found['dns.loop']).toContain('own resolver (127.0.0.53) makes a forwarding loop');
    });

    test('resolver not forwarding', async () => {
      const script = `rm /etc/unbound/unbound.conf.d/warrenctl-consul.conf /etc/unbound/unbound.conf.d/warrenctl-reverse.conf; ${controlService('restart', 'unbound')}`;
      const found = await faultsAfter('edge', script);
      expect(found['dns.resolver']).toContain(
        `but was NXDOMAIN. Consul answers on ${PORT}, but Unbound is not forwarding to it.`,
      );
      expect(found['dns.reverse']).toContain('Unbound is not forwarding');
    });

    test('resolver not forwarding ordinary names', async () => {
      const script = `sed -i 's/${lab().resolver}/${SECOND.server}/' /etc/unbound/unbound.conf.d/warrenctl-upstreams.conf; ${controlService('restart', 'unbound')}`;
      // Each renewal writes that file anew, which would mend it before the check.
      expect(await withoutRenewals(host('edge'), () => faultsAfter('edge', script))).toEqual({
        'dns.ordinary': expect.stringContaining(
          `${lab().resolver} says ${ORDINARY_ADDRESS}, but Unbound is not forwarding`,
        ),
      });
    });

    test('a probe name that the upstream does not know', async () => {
      expect(await faults('node', { probe_name: 'nowhere.lab.example' })).toEqual({
        'dns.ordinary': expect.stringContaining('does not know it either'),
      });
    });

    test('resolver down', async () => {
      const found = await faultsAfter('edge', controlService('stop', 'unbound'));
      expect(found['dns.resolver']).toContain('unbound is not running');
    });

    test.each([
      ['edge', 'echo nameserver 10.77.0.2 >>/etc/resolv.conf'],
      ['node', 'ln -sf /run/systemd/resolve/resolv.conf /etc/resolv.conf'],
    ])('resolv.conf bypassing it on %s', async (name, script) => {
      expect(await faultsAfter(name, script)).toEqual({
        'dns.programs': expect.stringMatching(/resolv.conf bypasses the resolver: it lists .*10.77.0.2/),
      });
    });

    test('port 53 taken, which apply refuses too', async () => {
      await on(
        host('edge'),
        `${controlService('stop', 'unbound')}; cp /usr/sbin/unbound /root/otherdns
        printf 'server:\\npidfile: /run/otherdns.pid\\nlocal-zone: . refuse\\n' >/root/otherdns.conf; /root/otherdns -c /root/otherdns.conf`,
      );
      expect((await faults('edge'))['dns.resolver']).toContain('Port 53 is taken by otherdns');
      expect(await run('edge', ['apply', 'dns', '--yes'])).toMatchObject({
        exitCode: 1,
        stderr: expect.stringContaining('Port 53 is taken by otherdns'),
      });
      await on(host('edge'), 'kill $(cat /run/otherdns.pid)');
      await apply('edge');
    });

    test('redirect absent', async () => {
      await apply('node', { method: 'iptables' });
      const found = await faultsAfter('node', 'iptables -t nat -F OUTPUT', { method: 'iptables' });
      expect(found['dns.resolver']).toContain(`The redirect from port 53 to ${PORT} is absent`);
      await apply('node');
    });

    test('containers left out', async () => {
      await apply('edge', { docker: true });
      expect(
        await faultsAfter('edge', 'ip addr del 169.254.53.53/32 dev lo; ip route add unreachable 169.254.53.53', {
          docker: true,
        }),
      ).toEqual({
        'dns.containers': expect.stringContaining('the resolver on 169.254.53.53 is not forwarding'),
      });
      expect(await faultsAfter('edge', 'echo {} >/etc/docker/daemon.json', { docker: true })).toEqual({
        'dns.containers': expect.stringContaining('not named in /etc/docker/daemon.json'),
      });
      await apply('edge');
      await on(host('edge'), '[ ! -e /etc/docker/daemon.json ]');
    });
  });

  test('plan shows a hand edit as a diff', async () => {
    await on(host('edge'), 'echo nameserver 10.77.0.2 >>/etc/resolv.conf');
    expect(await run('edge', ['plan', 'dns', '--check'])).toMatchObject({
      exitCode: 3,
      stdout: expect.stringContaining('\n-nameserver 10.77.0.2\n'),
    });
    await apply('edge');
  });

  test('a change of method takes back the files and rules of the one before', async () => {
    const before = await on(host('node'), FINGERPRINT);
    for (const method of ['iptables', 'unbound', 'iptables', 'resolved']) {
      await apply('node', { method });
      await succeeds(run('node', ['plan', 'dns', '--check'], { method }));
    }
    expect(await on(host('node'), FINGERPRINT)).toBe(before);
  });

  test.each(['node', 'edge'])('upstreams take the place of the usual servers on %s', async (name) => {
    const dns = { upstreams: ['fd77::1'], probe_name: SECOND.name };
    await apply(name, dns);
    await host(name).reboot();
    await expectResolves(host(name), SECOND.name, SECOND.address);
    await expectResolves(host(name), CONSUL, host('node').address6);
    await succeeds(run(name, ['plan', 'dns', '--check'], dns));
    await apply(name, { probe_name: ORDINARY_NAME });
  });

  describe('a change that loses names', () => {
    test('is undone by the host, which says so', async () => {
      const before = await on(host('node'), FINGERPRINT);
      const { exitCode, stderr } = await run('node', ['apply', 'dns', '--yes'], { upstreams: [DEAD] });
      expect([exitCode, stderr]).toEqual([
        1,
        expect.stringMatching(
          /www.lab.example resolved before the change, but not after.*\n.*previous DNS settings back/,
        ),
      ]);
      expect(await on(host('node'), FINGERPRINT)).toBe(before);
      await expectResolves(host('node'), ORDINARY_NAME, ORDINARY_ADDRESS);
      await succeeds(run('node', ['plan', 'dns', '--check']));
    });

    test('is undone after the connection has dropped', async () => {
      const edge = host('edge');
      const before = (await on(edge, FINGERPRINT)).replace(/\d+$/, '');
      const applying = run('edge', ['apply', 'dns', '--yes'], { upstreams: [DEAD] });
      await expect
        .poll(() => on(edge, 'cat /etc/unbound/unbound.conf.d/warrenctl-upstreams.conf'), SOON)
        .toContain(DEAD);
      await on(edge, 'kill -KILL $(pidof sshd-session) 2>/dev/null || :');
      expect((await applying).stderr).toContain('the connection was lost');
      await expect.poll(async () => (await on(edge, FINGERPRINT)).replace(/\d+$/, ''), SOON).toBe(before);
      await expectResolves(edge, ORDINARY_NAME, ORDINARY_ADDRESS);
    });
  });

  describe('a host', () => {
    test.each(['root', 'doas'])('is changed by way of %s', async (way) => {
      const edge = host('edge');
      if (way === 'doas')
        await on(
          edge,
          `${INSTALL} opendoas; echo 'permit nopass ops' >/etc/doas.conf; mv /usr/bin/sudo /usr/bin/sudo.off`,
        );
      const ssh = { user: way === 'root' ? 'root' : 'ops' };
      await succeeds(run('edge', ['destroy', 'dns', '--yes'], {}, { ssh }));
      await succeeds(run('edge', ['apply', 'dns', '--yes'], {}, { ssh }));
      await expectResolves(edge, CONSUL, host('node').address6);
    });

    test('that is not supported is refused before any host is changed', async () => {
      const before = await on(host('node'), FINGERPRINT);
      await on(
        host('edge'),
        `mv /etc/os-release /etc/os-release.own; printf 'ID=alpine\\nVERSION_ID=3.17.9\\n' >/etc/os-release`,
      );
      const { exitCode, stderr } = await run('', ['apply', 'dns', '--yes'], { method: 'unbound' });
      await on(host('edge'), 'mv /etc/os-release.own /etc/os-release');
      expect([exitCode, stderr]).toEqual([
        1,
        expect.stringContaining('edge is not supported: alpine 3.17.9 is older than 3.18'),
      ]);
      expect(await on(host('node'), FINGERPRINT)).toBe(before);
    });

    test('sets itself up with --local, with no file and no state folder', async () => {
      const node = host('node');
      await succeeds(run('', ['destroy', 'dns', '--yes']));
      await on(
        node,
        `printf 'domain = "consul"\\nalt_domain = "mesh.test"\\nports { dns = 8600 }\\n' >/etc/consul.d/zzz.hcl; ${controlService('restart', 'consul')}`,
      );
      await node.copyIn(process.execPath, '/usr/local/bin/node');
      const installed = await execa({ cwd: packageRoot, lines: true })`npm ls --omit=dev --all --parseable`;
      const dependencies = installed.stdout.slice(1).map((folder) => relative(packageRoot, folder));
      const archive = execa('tar', ['-ch', 'bin', 'dist', 'templates', 'package.json', ...dependencies], {
        cwd: packageRoot,
        buffer: false,
      });
      await succeeds(
        node.run('mkdir -p /opt/warrenctl /root/empty && tar -x -C /opt/warrenctl', { input: archive.stdout }),
      );
      const local = (command) =>
        on(node, `cd /root/empty; node /opt/warrenctl/bin/warrenctl.js ${command} dns --local`);
      await local('apply --yes');
      expect(await local('verify')).toContain('5 checks passed');
      await expectResolves(node, 'consul.service.consul', node.address6);
      expect(await on(node, 'ls -A /root/empty')).toBe('');
    });
  });
});
