import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { ORDINARY_ADDRESS, ORDINARY_NAME } from '../../lab/lab.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { managementKey } from '../../src/components/agent/program.ts';
import {
  addressesOf,
  controlService,
  expectResolves,
  FINGERPRINT,
  INSTALL,
  leaseSecondServer,
  renewLease,
  resolvedSetting,
  SECOND,
  SOON,
  startSecondServer,
  withSettings,
} from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';
import { stateOf } from '../support/stack.ts';

const HOSTS = {
  port: { root: 'debian-13' },
  redirect: { root: 'debian-11' },
  resolvconf: { root: 'debian-13' },
  global: { root: 'debian-13' },
  'no-link': { root: 'debian-13' },
  udhcpc: { root: 'openrc' },
  dhclient: { root: 'openrc', dhcp: 'dhclient' },
  dhcpcd: { root: 'openrc', dhcp: 'dhcpcd' },
  static: { root: 'openrc', dhcp: 'static' },
};
const NAMES = Object.keys(HOSTS);
const CONSUL = 'consul.service.consul';

// As Ubuntu 16.04 has it: ifupdown and dhclient feed resolvconf, and there is no resolved.
const LIKE_XENIAL = `
  ${INSTALL} ifupdown isc-dhcp-client resolvconf systemd-resolved-
  printf 'auto lo eth0\\niface lo inet loopback\\niface eth0 inet dhcp\\n' >/etc/network/interfaces
  ln -sf ../run/resolvconf/resolv.conf /etc/resolv.conf
  systemctl mask systemd-networkd systemd-networkd.socket systemd-networkd-wait-online`;

const MUSL = '/usr/lib/*-linux-musl';

describeLab('DNS on every kind of host', () => {
  const lab = useLab(HOSTS);
  const host = (name) => lab().host(name);
  const each = (work, names = NAMES) => Promise.all(names.map((name) => work(host(name))));
  const fingerprints = () => each((one) => on(one, FINGERPRINT));
  let before;

  /** No systemd that the lab can have is old enough to need the redirect, so one host is told to use it. */
  const dns = (command, ...flags) =>
    Promise.all([
      succeeds(withSettings(lab(), { dns: { method: 'iptables' } }, [command, 'dns', ...flags], ['redirect'])),
      succeeds(
        withSettings(
          lab(),
          { dns: {} },
          [command, 'dns', ...flags],
          NAMES.filter((name) => name !== 'redirect'),
        ),
      ),
    ]);

  async function expectBothResolve(one) {
    await expectResolves(one, CONSUL, host('port').address);
    await expectResolves(one, ORDINARY_NAME, ORDINARY_ADDRESS);
    await expectResolves(one, 'www', ORDINARY_ADDRESS);
  }

  beforeAll(async () => {
    const { consul } = await labSections();
    await writeConfig(lab(), Object.fromEntries(NAMES.map((name) => [name, name === 'port' ? ['server'] : []])), {
      consul,
      dns: {},
    });
    await startSecondServer(lab());
    await Promise.all([
      on(host('resolvconf'), LIKE_XENIAL).then(() => host('resolvconf').reboot()),
      on(host('global'), resolvedSetting(`DNS=${SECOND.server}\\nDomains=~${SECOND.domain}`)),
      on(
        host('no-link'),
        `echo UseDNS=no >>/etc/systemd/network/eth0.network; ${resolvedSetting(`FallbackDNS=${lab().resolver}`)}`,
      ).then(() => host('no-link').reboot()),
      on(host('redirect'), `${INSTALL} iptables; iptables -t nat -A OUTPUT -d 10.77.0.99 -j ACCEPT`),
      on(
        host('static'),
        'echo "options ndots:2" >>/etc/resolv.conf; mv /etc/resolv.conf /etc/resolv.site; ln -s resolv.site /etc/resolv.conf',
      ),
    ]);
    await succeeds(lab().warrenctl(['apply', 'consul', '--yes']));
    before = await fingerprints();
  });

  test('both kinds of name resolve after apply', async () => {
    await dns('apply', '--yes');
    await each(expectBothResolve);
  });

  test('each host has its own method, and keeps its own settings', async () => {
    const ways = `grep -hs '^DNS=.' /etc/systemd/resolved.conf.d/zz-*; iptables -t nat -S 2>/dev/null | grep -o 'p ... .*REDIRECT' | cut -c 3-5 | sort
      pidof unbound >/dev/null && echo unbound; grep -m 1 ^nameserver /etc/resolv.conf`;
    const found = await each(async (one) => [one.name, (await one.run(ways)).stdout.replaceAll('\n', ', ')]);
    expect(Object.fromEntries(found)).toEqual({
      port: 'DNS=127.0.0.1:8600, nameserver 127.0.0.53',
      redirect: 'DNS=127.0.0.1, tcp, udp, nameserver 127.0.0.53',
      resolvconf: 'DNS=127.0.0.1, tcp, udp, nameserver 127.0.0.1',
      global: 'DNS=127.0.0.1, unbound, nameserver 127.0.0.53',
      'no-link': 'DNS=127.0.0.1, unbound, nameserver 127.0.0.53',
      udhcpc: 'unbound, nameserver 127.0.0.1',
      dhclient: 'unbound, nameserver 127.0.0.1',
      dhcpcd: 'unbound, nameserver 127.0.0.1',
      static: 'unbound, nameserver 127.0.0.1',
    });
    await expectResolves(host('global'), SECOND.name, SECOND.address);
    expect(await on(host('static'), 'cat /etc/resolv.conf')).toContain('options ndots:2');
  });

  test('a node is found by its address', async () => {
    const found = await each((one) => on(one, `getent hosts ${host('port').address}`), NAMES.slice(1));
    for (const line of found) expect(line).toMatch(/ port\.node\.dc1\.consul$/);
  });

  test('an answer with 100 records arrives whole', async () => {
    const services = Array.from({ length: 100 }, (_, index) => ({
      id: `many${index}`,
      name: 'many',
      address: `10.77.0.${100 + index}`,
    }));
    const token = (await stateOf(lab())).get(managementKey('Consul'));
    const register = 'cat >/root/many.json && consul services register /root/many.json';
    await succeeds(
      host('port').run(register, { input: JSON.stringify({ services }), env: { CONSUL_HTTP_TOKEN: token } }),
    );
    await each((one) =>
      expect
        .poll(async () => (await addressesOf(one, 'many.service.consul')).length, { ...SOON, message: one.name })
        .toBe(100),
    );
  });

  test('musl resolves 200 times out of 200, though the upstream denies the name at once', async () => {
    const edge = host('udhcpc');
    await edge.copyIn(join(import.meta.dirname, '../support/musl-lookup.c'), '/root/lookup.c');
    await on(
      edge,
      `${INSTALL} musl-dev tcc; tcc -nostdlib -I /usr/include/*-linux-musl -o /root/lookup /root/lookup.c ${MUSL}/crt1.o ${MUSL}/libc.so`,
    );
    const lookUp = `${MUSL}/libc.so /root/lookup ${CONSUL}`;
    expect(await on(edge, lookUp)).toBe('200');
    // With the upstream listed second, as the classic recipe has it, the same program loses.
    const racing = `cp /etc/resolv.conf /root/own; echo nameserver ${lab().resolver} >>/etc/resolv.conf; ${lookUp}; cp /root/own /etc/resolv.conf`;
    expect(Number(await on(edge, racing))).toBeLessThan(200);
  });

  test('both resolve after a lease is renewed', async () => {
    await each(
      (one) => renewLease(lab(), one),
      NAMES.filter((name) => name !== 'static'),
    );
    await each(expectBothResolve);
    await dns('plan', '--check');
  });

  test('ordinary names resolve while Consul is stopped', async () => {
    await each((one) => on(one, `${controlService('stop', 'consul')}; resolvectl flush-caches 2>/dev/null || :`));
    expect(await each((one) => addressesOf(one, ORDINARY_NAME))).toEqual(NAMES.map(() => [ORDINARY_ADDRESS]));
    expect(await addressesOf(host('port'), CONSUL)).toEqual([]);
  });

  test('both resolve after a reboot, and a second apply changes nothing', async () => {
    await each((one) => one.reboot());
    await each(expectBothResolve);
    for (const output of await dns('apply', '--yes', '--json')) expect(JSON.parse(output).changes).toEqual([]);
  });

  test('destroy leaves files and rules as they were, byte for byte', async () => {
    await on(host('redirect'), 'iptables -t nat -A OUTPUT -d 10.77.0.99 -j ACCEPT');
    await dns('destroy', '--yes');
    expect(await fingerprints()).toEqual(before);
    await each((one) => expectResolves(one, ORDINARY_NAME, ORDINARY_ADDRESS));
    await each((one) => on(one, '[ ! -e /var/lib/warrenctl/dns ]'));
  });

  test("Unbound follows a lease's new server and search domain", async () => {
    const clients = ['udhcpc', 'dhclient', 'dhcpcd'];
    await succeeds(withSettings(lab(), { dns: {} }, ['apply', 'dns', '--yes'], clients));
    await leaseSecondServer(lab());
    await each(async (one) => {
      await renewLease(lab(), one);
      await expectResolves(one, 'only', SECOND.address);
      await expectResolves(one, CONSUL, host('port').address);
      expect(await addressesOf(one, ORDINARY_NAME)).toEqual([]);
    }, clients);
    await succeeds(withSettings(lab(), { dns: {} }, ['plan', 'dns', '--check'], clients));
  });
});
