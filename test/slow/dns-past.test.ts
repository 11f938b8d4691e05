import { beforeAll, describe, expect, test } from 'vitest';
import { ORDINARY_ADDRESS, ORDINARY_NAME } from '../../lab/lab.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import {
  addressesOf,
  controlService,
  copyPackages,
  expectResolves,
  FINGERPRINT,
  INSTALL,
  obstacle,
  obstaclesOf,
  resolvedSetting,
  SECOND,
  SOON,
  startSecondServer,
  withSettings,
} from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';

const CONSUL = 'consul.service.consul';
const UPSTREAM = '10.77.0.2';
/** An address of the lab on which no DNS server listens. */
const DEAD = '10.77.0.1';
const DROP_IN = '/etc/dnsmasq.d/warrenctl.conf';
const OWN_SERVER = ['no-resolv', `server=${UPSTREAM}`];
const RESTART = `${controlService('stop', 'dnsmasq')}; ${controlService('start', 'dnsmasq')}`;
const IPV6_OFF = 'echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6';
const ALL_FILES = `${FINGERPRINT}; find /etc/dnsmasq* /etc/site* -type f -exec md5sum {} + 2>/dev/null | sort`;
// An image that holds the host's own getent and nothing else.
const IMPORT_IMAGE = `tar -ch /usr/bin/getent $(ldd /usr/bin/getent | grep -o '/[^ ]*') 2>/dev/null | docker import - getent`;

const write = (path, lines) =>
  `mkdir -p $(dirname ${path}); printf '%s\\n' ${lines.map((line) => `'${line}'`).join(' ')} >${path}`;
const resolvConf = (...servers) =>
  `rm -f /etc/resolv.conf; ${write('/etc/resolv.conf', ['search lab.example', ...servers.map((server) => `nameserver ${server}`)])}`;
const settings = (...lines) => write('/etc/dnsmasq.conf', lines);
const installDnsmasq = (...lines) => `${settings(...lines)}; ${INSTALL} -o Dpkg::Options::=--force-confold dnsmasq`;
/** As libvirt, LXD and NetworkManager start theirs. */
const startOther = (address) =>
  `dnsmasq --conf-file=/dev/null --pid-file=/run/other.pid --bind-interfaces --listen-address=${address} --no-resolv --server=${UPSTREAM}`;
const STOP_OTHER = 'pid=$(cat /run/other.pid); kill $pid; while [ -e /proc/$pid/fd/0 ]; do sleep 0.1; done';

describeLab('DNS on hosts with a past', () => {
  const lab = useLab({
    masq: { root: 'debian-13', docker: true },
    stub: { root: 'debian-13' },
    edge: { root: 'openrc', dhcp: 'udhcpc' },
  });
  const host = (name) => lab().host(name);
  const run = (name, args, dns = {}) => withSettings(lab(), { dns }, args, name ? [name] : []);
  const apply = (name, dns) => succeeds(run(name, ['apply', 'dns', '--yes'], dns));
  const destroy = (name) => succeeds(run(name, ['destroy', 'dns', '--yes']));
  const expectSettled = (name, dns) => succeeds(run(name, ['plan', 'dns', '--check'], dns));
  const obstacles = (name, dns) => obstaclesOf([host(name)], () => run(name, ['plan', 'dns', '--json'], dns));

  async function expectBothResolve(name) {
    await expectResolves(host(name), CONSUL, host('masq').address);
    await expectResolves(host(name), ORDINARY_NAME, ORDINARY_ADDRESS);
  }

  async function expectContainersResolve() {
    const found = await on(host('masq'), `docker run --rm getent /usr/bin/getent ahostsv4 ${CONSUL} ${ORDINARY_NAME}`);
    expect(found.match(/^\S+(?= +STREAM)/gm)).toEqual([host('masq').address, ORDINARY_ADDRESS]);
  }

  /** The message of each check that does not pass, by its id. */
  async function faults(name) {
    const { checks } = JSON.parse((await run(name, ['verify', 'dns', '--json'])).stdout);
    return Object.fromEntries(
      checks.filter(({ status }) => status !== 'passed').map(({ id, message }) => [id, message]),
    );
  }

  beforeAll(async () => {
    const { consul } = await labSections();
    await writeConfig(lab(), { masq: ['server'], stub: [], edge: [] }, { consul, dns: {} });
    await startSecondServer(lab());
    await copyPackages(host('edge'), ['e2fsprogs', 'libext2fs2t64']);
    const strict = ['stop-dns-rebind', 'rebind-domain-ok=/example/', 'bogus-priv'];
    await Promise.all([
      on(
        host('masq'),
        `systemctl disable --now systemd-resolved; ${resolvConf('127.0.0.1')}; ${IMPORT_IMAGE}
        ${installDnsmasq(...OWN_SERVER, ...strict, 'listen-address=127.0.0.1', 'bind-interfaces', 'conf-dir=/etc/dnsmasq.d')}`,
      ),
      on(host('stub'), installDnsmasq(...OWN_SERVER, 'listen-address=127.0.0.1', 'bind-interfaces')),
      on(host('edge'), `${IPV6_OFF}; for deb in /root/debs/*; do PATH=/usr/bin dpkg -x $deb /root/e2; done`),
    ]);
  });

  describe('before Consul is installed', () => {
    const chattr = (flag) =>
      `LD_LIBRARY_PATH=$(echo /root/e2/usr/lib/*-linux-gnu) /root/e2/usr/bin/chattr ${flag} /etc/resolv.conf`;

    test('apply names the obstacles of all hosts at once, and their cures clear them', async () => {
      await on(
        host('masq'),
        `echo '{"debug": true,}' >/etc/docker/daemon.json; echo local=/consul/ >/etc/dnsmasq.d/site`,
      );
      await on(host('stub'), resolvedSetting('DNSStubListener=no\\nDNSOverTLS=yes'));
      await on(host('edge'), chattr('+i'));
      const found = await obstaclesOf(lab().hosts, () => run('', ['apply', '--yes', '--json'])).finally(() =>
        on(host('edge'), chattr('-ia')),
      );
      expect(found.map((each) => `${each.host} ${each.id}`)).toEqual([
        'masq dns.dnsmasq-domain',
        'masq docker.daemon-json',
        'stub dns.stub-listener',
        'stub dns.over-tls',
        'edge dns.resolv-conf-locked',
      ]);
      expect(found[0].message).toContain('local=/consul/ in /etc/dnsmasq.d/site');
      expect(found[4].cure).toContain('chattr -ia /etc/resolv.conf');
      await on(host('masq'), 'echo {} >/etc/docker/daemon.json; rm /etc/dnsmasq.d/site');
      await on(host('stub'), resolvedSetting(''));
      await succeeds(run('', ['plan']));
    });

    test('a resolv.conf that is a mount point is an obstacle', async () => {
      await on(host('edge'), 'cp /etc/resolv.conf /root/mounted; mount --bind /root/mounted /etc/resolv.conf');
      expect(await obstacles('edge')).toEqual([
        obstacle('dns.resolv-conf-locked', 'is a mount point', 'umount /etc/resolv.conf'),
      ]);
      await on(host('edge'), 'umount /etc/resolv.conf');
    });

    test('so is a method that needs the port of dnsmasq, or a dnsmasq that is not there', async () => {
      expect(await obstacles('masq', { method: 'unbound' })).toEqual([
        obstacle('dns.port-53', 'Port 53 is taken by dnsmasq', 'set dns.method to dnsmasq'),
      ]);
      expect(await obstacles('edge', { method: 'dnsmasq' })).toEqual([obstacle('dns.dnsmasq-missing')]);
    });
  });

  describe('a dnsmasq that serves 127.0.0.1', () => {
    let before;

    test('gets a drop-in, which gets past stop-dns-rebind and bogus-priv and serves containers', async () => {
      before = await on(host('masq'), ALL_FILES);
      await succeeds(run('', ['apply', '--yes']));
      await expectBothResolve('masq');
      await expectContainersResolve();
      expect(await on(host('masq'), `getent hosts ${host('edge').address}`)).toMatch(/ edge\.node\.dc1\.consul$/);
      await on(host('masq'), `[ -f ${DROP_IN} ] && [ ! -e /usr/sbin/unbound ]`);
      await expectSettled('');
    });

    test("is not taken for the host's resolver where programs ask another", async () => {
      await expectBothResolve('stub');
      await on(host('stub'), `[ ! -e ${DROP_IN} ]; grep -q 8600 /etc/systemd/resolved.conf.d/zz-warrenctl.conf`);
    });

    test("starts at boot, though it binds the containers' address", async () => {
      await host('masq').reboot();
      await expectBothResolve('masq');
      await expectContainersResolve();
    });

    test('is named by verify when it is down or has lost the drop-in, and apply mends both', async () => {
      await on(host('masq'), `rm ${DROP_IN}; ${RESTART}`);
      expect((await faults('masq'))['dns.resolver']).toContain('but dnsmasq is not forwarding to it');
      await apply('masq');
      await on(host('masq'), controlService('stop', 'dnsmasq'));
      expect((await faults('masq'))['dns.resolver']).toContain('dnsmasq is not running');
      await apply('masq');
    });

    test('is not restarted on settings that it would refuse, nor given upstreams beside its own', async () => {
      await on(host('masq'), 'echo no-such-thing >/etc/dnsmasq.d/site');
      expect(await obstacles('masq', { upstreams: [SECOND.server] })).toEqual([
        obstacle('dns.dnsmasq-upstreams', `server=${UPSTREAM} in /etc/dnsmasq.conf`),
        obstacle('dns.dnsmasq-settings', 'line 1 of /etc/dnsmasq.d/site'),
      ]);
      await on(host('masq'), 'rm /etc/dnsmasq.d/site');
    });

    test('runs on after destroy, with its files as they were', async () => {
      await destroy('masq');
      expect(await on(host('masq'), ALL_FILES)).toBe(before);
      await expectResolves(host('masq'), ORDINARY_NAME, ORDINARY_ADDRESS);
      expect(await addressesOf(host('masq'), CONSUL)).toEqual([]);
    });

    test("takes an exported script, on every address and with Debian's -7 alone", async () => {
      await on(host('masq'), `${settings(...OWN_SERVER)}; ${RESTART}`);
      const dns = { method: 'dnsmasq', docker: true, reverse: ['10.77.0.0/24'] };
      const input = await succeeds(run('masq', ['render', 'dns', '--script', '--platform', 'debian-13'], dns));
      await succeeds(host('masq').run('sh', { input }));
      await expectBothResolve('masq');
      await expectContainersResolve();
      await expectSettled('masq', { reverse: dns.reverse });
      expect(await on(host('masq'), 'cat /etc/dnsmasq.conf')).toBe(OWN_SERVER.join('\n'));
    });
  });

  describe('with IPv6 turned off', () => {
    test('Unbound serves an OpenRC host', async () => {
      expect(await on(host('edge'), 'pidof unbound >/dev/null; ip -6 addr')).toBe('');
      await expectBothResolve('edge');
    });

    test('after the apply, Unbound starts again on a systemd host, which can then change its settings', async () => {
      await on(host('stub'), 'systemctl disable --now dnsmasq');
      await apply('stub', { method: 'unbound' });
      await on(host('stub'), `${IPV6_OFF}; ${controlService('restart', 'unbound')}; resolvectl flush-caches`);
      await expectBothResolve('stub');
      await apply('stub', { method: 'unbound', docker: true });
    });
  });

  describe('under systemd, dnsmasq', () => {
    test('serves from behind resolved, in the place of Unbound', async () => {
      await on(
        host('stub'),
        `${resolvedSetting('DNS=127.0.0.1')}; systemctl enable dnsmasq; systemctl stop unbound; systemctl start dnsmasq`,
      );
      await apply('stub');
      await expectBothResolve('stub');
      await on(host('stub'), `[ -f ${DROP_IN} ] && [ ! -e /etc/unbound/unbound.conf.d/warrenctl.conf ]`);
      await expectSettled('stub');
    });

    test('loses its drop-in when resolved takes over again', async () => {
      await on(host('stub'), resolvedSetting(''));
      await apply('stub');
      await on(host('stub'), `[ ! -e ${DROP_IN} ]; systemctl is-active dnsmasq`);
      await destroy('stub');
    });

    test("is an obstacle where it is another program's that holds the port", async () => {
      await on(
        host('stub'),
        `systemctl disable --now dnsmasq systemd-resolved; ${resolvConf('127.0.0.1')}; ${startOther('127.0.0.1')}`,
      );
      expect(await obstacles('stub')).toEqual([
        obstacle('dns.port-53', 'a dnsmasq that the service dnsmasq did not start'),
      ]);
      await on(host('stub'), STOP_OTHER);
    });

    test("takes Unbound's place behind resolvconf, with another conf-dir, beside a bridge's dnsmasq", async () => {
      const one = host('stub');
      await on(
        one,
        `${INSTALL} resolvconf systemd-resolved-; ln -sf ../run/resolvconf/resolv.conf /etc/resolv.conf
        # The hook of the Unbound that is installed fails while it is stopped.
        resolvconf --enable-updates || :; echo nameserver ${UPSTREAM} | resolvconf -a eth0.inet || :
        ip addr add 192.168.122.1/24 dev lo; ${startOther('192.168.122.1')}
        echo >/etc/default/dnsmasq; mkdir /etc/site.d
        ${settings('listen-address=127.0.0.1', 'bind-interfaces', 'conf-dir=/etc/site.d/,*.conf')}; ${RESTART}`,
      );
      // dnsmasq's service tells resolvconf in the background.
      await expect.poll(() => on(one, 'grep -m 1 ^nameserver /etc/resolv.conf'), SOON).toBe('nameserver 127.0.0.1');
      const before = await on(one, ALL_FILES);
      await on(one, controlService('stop', 'dnsmasq'));
      await apply('stub', { method: 'unbound' });
      await apply('stub', { method: 'dnsmasq' });
      await expectBothResolve('stub');
      expect(await on(one, 'cat /etc/site.d/warrenctl.conf')).toContain(`conf-file=${DROP_IN}`);
      await expectSettled('stub');
      await destroy('stub');
      await expect.poll(() => on(one, ALL_FILES), SOON).toBe(before);
    });
  });

  describe('under OpenRC, a dnsmasq with no conf-dir', () => {
    test("takes Unbound's place once resolv.conf is the operator's own", async () => {
      const edge = host('edge');
      await on(edge, `${installDnsmasq('port=0')}; ${controlService('stop', 'dnsmasq')}; echo >/etc/default/dnsmasq`);
      await on(
        edge,
        `${write('/etc/site.resolv', [`nameserver ${UPSTREAM}`])}; ${settings('resolv-file=/etc/site.resolv')}`,
      );
      await expectSettled('edge');
      expect(await obstacles('edge', { method: 'dnsmasq' })).toEqual([
        obstacle('dns.dnsmasq-bypassed', 'keeps for Unbound'),
      ]);
      await on(edge, 'kill $(pidof udhcpc); sed -i 1d /etc/resolv.conf');
      await apply('edge', { method: 'dnsmasq' });
      await expectBothResolve('edge');
      expect(await on(edge, 'pidof unbound || :; cat /etc/dnsmasq.conf')).toMatch(/^resolv-file.*\n#.*\nconf-file=/);
      await expectSettled('edge');
    });

    test('asks dns.upstreams, and is put back by the guard when they do not answer', async () => {
      const before = await on(host('edge'), ALL_FILES);
      const { stderr } = await run('edge', ['apply', 'dns', '--yes'], { upstreams: [DEAD] });
      expect(stderr).toContain('previous DNS settings back');
      expect(await on(host('edge'), ALL_FILES)).toBe(before);
      await expectBothResolve('edge');
      await apply('edge', { upstreams: [SECOND.server], probe_name: SECOND.name });
      await expectResolves(host('edge'), SECOND.name, SECOND.address);
      await apply('edge', { probe_name: ORDINARY_NAME });
    });

    test('must be the first server in resolv.conf, and for musl the only one', async () => {
      await on(host('edge'), resolvConf(UPSTREAM));
      expect((await faults('edge'))['dns.programs']).toContain('bypasses the resolver');
      expect(await obstacles('edge')).toEqual([obstacle('dns.dnsmasq-bypassed', `first server is ${UPSTREAM}`)]);
      await on(host('edge'), resolvConf('127.0.0.1', UPSTREAM));
      expect(await faults('edge')).toEqual({});
      await on(host('edge'), `${INSTALL} musl`);
      expect(await obstacles('edge')).toEqual([obstacle('dns.dnsmasq-raced', UPSTREAM)]);
      await on(host('edge'), resolvConf('127.0.0.1'));
      await expectSettled('edge');
    });

    test("keeps the operator's later edits when destroy takes its lines back", async () => {
      await on(host('edge'), 'echo cache-size=500 >>/etc/dnsmasq.conf');
      await destroy('edge');
      expect(await on(host('edge'), 'cat /etc/dnsmasq.conf')).toBe('resolv-file=/etc/site.resolv\ncache-size=500');
      expect(await on(host('edge'), 'cat /etc/resolv.conf')).toContain('nameserver 127.0.0.1');
      await expectResolves(host('edge'), ORDINARY_NAME, ORDINARY_ADDRESS);
    });

    test('gives way to Unbound once it is stopped and disabled', async () => {
      await apply('edge');
      await on(host('edge'), `${controlService('stop', 'dnsmasq')}; rc-update del dnsmasq default`);
      await apply('edge', { upstreams: [UPSTREAM] });
      await expectBothResolve('edge');
      expect(await on(host('edge'), 'cat /etc/dnsmasq.conf /etc/dnsmasq.d/*')).not.toContain('warrenctl');
    });
  });
});
