import { beforeAll, expect, test } from 'vitest';
import { ORDINARY_ADDRESS, ORDINARY_NAME } from '../../lab/lab.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { controlService, expectResolves, FINGERPRINT, INSTALL, SOON, withSettings } from '../support/dns.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { on, succeeds } from '../support/running.ts';

const CONSUL = 'consul.service.consul';
const OWN_SETTINGS = '{\n  "log-opts": { "max-size": "1m" },\n  "dns": ["10.77.0.2"]\n}\n';

// An image that holds the host's own getent and nothing else.
const IMPORT_IMAGE = `tar -ch /usr/bin/getent $(ldd /usr/bin/getent | grep -o '/[^ ]*') $(ls /lib/*/libnss_dns* /lib/*/libresolv*) 2>/dev/null | docker import - getent`;

describeLab('DNS in containers and beside other programs', () => {
  const lab = useLab({
    running: { root: 'debian-13', docker: true },
    later: { root: 'debian-13' },
    old: { root: 'debian-11' },
    both: { root: 'debian-11' },
    own: { root: 'openrc' },
  });
  const host = (name) => lab().host(name);
  const run = (name, args, dns = {}) => succeeds(withSettings(lab(), { dns }, args, [name]));
  const server = () => host('running').address;

  async function expectContainersResolve(one) {
    await expect.poll(async () => (await one.run('docker info')).exitCode, { ...SOON, timeout: 90_000 }).toBe(0);
    await on(one, `docker image inspect getent >/dev/null 2>&1 || { ${IMPORT_IMAGE}; docker network create own; }`);
    await expectResolves(one, CONSUL, server());
    for (const network of ['bridge', 'own', 'host']) {
      const found = await on(
        one,
        `docker run --rm --network ${network} getent /usr/bin/getent ahostsv4 ${CONSUL} ${ORDINARY_NAME} www`,
      );
      const addresses = found.match(/^\S+(?= +STREAM)/gm);
      expect(addresses, `${network} on ${one.name}`).toEqual([server(), ORDINARY_ADDRESS, ORDINARY_ADDRESS]);
    }
  }

  beforeAll(async () => {
    const { consul } = await labSections();
    await writeConfig(lab(), { running: ['server'], later: [], old: [], both: [], own: [] }, { consul });
    await succeeds(lab().warrenctl(['apply', '--yes']));
  });

  test('a running Docker is restarted as the plan says, keeps its settings, and gets past ufw', async () => {
    const one = host('running');
    await one.run('cat >/etc/docker/daemon.json; chmod 600 /etc/docker/daemon.json', { input: OWN_SETTINGS });
    await on(
      one,
      `${INSTALL} ufw; sed -i s/^IPV6=yes/IPV6=no/ /etc/default/ufw; ufw logging off; ufw allow in on eth0; ufw --force enable`,
    );
    await on(one, controlService('restart', 'docker'));
    const own = async () =>
      (await on(one, FINGERPRINT))
        .split('\n')
        .filter((line) => !/br-|172\.18\./.test(line))
        .sort();
    const before = await own();
    const plan = await run('running', ['plan', 'dns']);
    expect(plan).toContain('-  "dns": ["10.77.0.2"]\n+  "dns": ["169.254.53.53"]\n');
    expect(plan).toContain('restart service docker');
    await run('running', ['apply', 'dns', '--yes']);
    expect(await on(one, 'stat -c %a /etc/docker/daemon.json; cat /etc/docker/daemon.json')).toMatch(
      /^600\n.*max-size/s,
    );
    await expectContainersResolve(one);
    await one.reboot();
    await expectContainersResolve(one);
    await run('running', ['plan', 'dns', '--check']);
    expect(await run('running', ['destroy', 'dns', '--yes', '--json'])).toContain('restart docker');
    expect(await own()).toEqual(before);
    await on(one, `docker run --rm getent /usr/bin/getent ahostsv4 ${ORDINARY_NAME}`);
  });

  test.each([
    ['later', 'docker.io docker-cli', { docker: true, method: 'unbound' }],
    ['old', 'docker.io', { docker: true, method: 'iptables' }],
  ])('a Docker that comes after DNS on %s needs no second apply', async (name, packages, dns) => {
    await run(name, ['apply', 'dns', '--yes'], dns);
    await on(host(name), `${INSTALL} ${packages}`);
    await expectContainersResolve(host(name));
    await run(name, ['plan', 'dns', '--check'], dns);
    await host(name).reboot();
    await expectContainersResolve(host(name));
  });

  test.each(['resolved', 'unbound'])('resolvconf beside resolved works with the method %s', async (method) => {
    const one = host('both');
    await on(one, `${INSTALL} resolvconf; ln -sf ../run/resolvconf/resolv.conf /etc/resolv.conf`);
    await one.reboot();
    const before = await on(one, FINGERPRINT);
    await run('both', ['apply', 'dns', '--yes'], { method });
    await one.reboot();
    await expectResolves(one, CONSUL, server());
    await expectResolves(one, ORDINARY_NAME, ORDINARY_ADDRESS);
    await run('both', ['plan', 'dns', '--check'], { method });
    await run('both', ['destroy', 'dns', '--yes']);
    expect(await on(one, FINGERPRINT)).toBe(before);
  });

  test('an Unbound that was there before keeps its own settings, and runs on after destroy', async () => {
    const one = host('own');
    const settings = `server:\n  local-data: "own.example. A 10.77.0.9"\nforward-zone:\n  name: "."\n  forward-addr: ${lab().resolver}\n`;
    await one.run('cat >/etc/unbound/unbound.conf.d/site.conf', { input: settings });
    await on(
      one,
      `${INSTALL} unbound; ${controlService('restart', 'unbound')}; echo nameserver 127.0.0.1 >/etc/resolv.conf; echo RESOLV_CONF=no >/etc/udhcpc/udhcpc.conf`,
    );
    await run('own', ['apply', 'dns', '--yes']);
    await expectResolves(one, CONSUL, server());
    await expectResolves(one, 'own.example', '10.77.0.9');
    await run('own', ['destroy', 'dns', '--yes']);
    await expectResolves(one, 'own.example', '10.77.0.9');
    await expectResolves(one, ORDINARY_NAME, ORDINARY_ADDRESS);
  });
});
