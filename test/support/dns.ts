import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { stringify } from 'yaml';
import { cached } from '../../lab/cache.ts';
import { withApt } from '../../lab/debian.ts';
import { ORDINARY_ADDRESS } from '../../lab/lab.ts';
import { on, succeeds } from './running.ts';

export const SOON = { timeout: 30_000, interval: 200 };
export const INSTALL =
  'apt-get -qq update && DEBIAN_FRONTEND=noninteractive apt-get -qq -y --no-install-recommends install';

/** A second upstream server, and the name that only it knows. */
export const SECOND = {
  server: ORDINARY_ADDRESS,
  domain: 'second.example',
  name: 'only.second.example',
  address: '10.77.0.4',
};

/** Every resolver file, link and firewall rule that DNS might touch, as text. */
export const FINGERPRINT = `set +e
  for path in /etc/resolv.conf /etc/resolvconf/resolv.conf.d /etc/resolvconf/update.d/warrenctl /etc/systemd/resolved.conf* \
    /etc/dnssec-trust-anchors.d /etc/udhcpc /etc/dhcp /etc/dhcpcd* /etc/unbound/unbound.conf.d/war* /etc/docker/daemon.json \
    /etc/systemd/system/warrenctl* /etc/systemd/system/*/warrenctl* /etc/init.d/warrenctl* /etc/runlevels/*/warrenctl* \
    /etc/runlevels/*/unbound /usr/local/lib/warrenctl; do
    find "$path" 2>/dev/null | sort | while read -r file; do
      stat -c '%N %a %U:%G' "$file"
      [ ! -f "$file" ] || cat "$file"
    done
  done
  for table in nat filter; do iptables -t $table -S 2>/dev/null | grep -v '^-P .* ACCEPT'; done
  [ ! -d /run/systemd/system ] || ls /etc/systemd/system/*/unbound.service 2>/dev/null
  ip -o addr show dev lo; pidof unbound; true`;

/** The addresses that the C library finds for a name. */
export async function addressesOf(host, name) {
  const { stdout } = await host.run(`getent ahosts ${name}`);
  return [...new Set(stdout.match(/^\S+/gm))];
}

export async function expectResolves(host, name, address) {
  await expect.poll(() => addressesOf(host, name), { ...SOON, message: `${name} on ${host.name}` }).toEqual([address]);
}

/** Runs warrenctl on some hosts, with `settings` laid over the lab's warren.yaml. */
export function withSettings(lab, settings, args, hosts = []) {
  const file = join(lab.directory, `over-${hosts.join('-')}.yaml`);
  writeFileSync(file, stringify(settings));
  return lab.warrenctl([...args, '-c', 'warren.yaml', '-c', file, ...hosts.flatMap((name) => ['--host', name])], {
    all: true,
  });
}

export function startSecondServer(lab) {
  const settings = [
    'conf-file=/dev/null',
    'pid-file=',
    'user=root',
    'bind-interfaces',
    'no-resolv',
    'no-hosts',
    'local=/#/',
  ];
  const own = [
    `listen-address=${SECOND.server}`,
    'listen-address=fd77::1',
    `host-record=${SECOND.name},${SECOND.address}`,
  ];
  return succeeds(
    lab.exec(
      'dnsmasq',
      [...settings, ...own].map((setting) => `--${setting}`),
    ),
  );
}

/** Makes the lab's DHCP server hand out the second server and its domain. */
export async function leaseSecondServer(lab) {
  const file = join(lab.directory, '../dnsmasq.conf');
  const settings = readFileSync(file, 'utf8')
    .replace(/(dns-server,).*/, `$1${SECOND.server}`)
    .replaceAll(/(domain-(?:name|search),).*/g, `$1${SECOND.domain}`);
  writeFileSync(file, settings);
  process.kill(Number(readFileSync(join(lab.directory, '../dnsmasq.pid'), 'utf8')));
  await expect.poll(async () => (await lab.exec('dnsmasq', [`--conf-file=${file}`])).exitCode, SOON).toBe(0);
}

const RENEW = `
  if pid=$(pidof udhcpc); then kill -USR1 $pid
  elif pid=$(pidof dhclient); then command=$(tr '\\0' ' ' </proc/$pid/cmdline); kill $pid; $command >/dev/null 2>&1
  elif pidof dhcpcd; then dhcpcd -N eth0
  else networkctl renew eth0; fi`;

/** Has the host's DHCP client renew its lease, and waits for the server to grant it. */
export async function renewLease(lab, host) {
  const grants = () =>
    readFileSync(join(lab.directory, '../dnsmasq.log'), 'utf8').split(`DHCPACK(bridge0) ${host.address} `).length;
  const before = grants();
  await on(host, RENEW);
  await expect.poll(grants, { ...SOON, message: `a lease for ${host.name}` }).toBeGreaterThan(before);
  // The client's script runs after the grant.
  await on(host, 'sleep 1');
}

/** Holds the host's udhcpc still during `work`. The lab's leases are renewed every minute. */
export async function withoutRenewals(host, work) {
  await on(host, `kill -STOP $(pidof udhcpc); while pgrep -f '/etc/udhcpc/[d]efault.script'; do sleep 1; done`);
  try {
    return await work();
  } finally {
    await on(host, 'kill -CONT $(pidof udhcpc)');
  }
}

export const controlService = (action, name) =>
  `if [ -d /run/systemd/system ]; then systemctl reset-failed; systemctl ${action} ${name}; else rc-service ${name} ${action} >/dev/null 2>&1; fi`;

/** A line in a drop-in of the host's own. */
export const resolvedSetting = (line) =>
  `mkdir -p /etc/systemd/resolved.conf.d; printf '[Resolve]\\n${line}\\n' >/etc/systemd/resolved.conf.d/site.conf; ${controlService('restart', 'systemd-resolved')}`;

/** Brings packages of Debian 13 that the lab does not offer to /root/debs, without those that they depend on. */
export async function copyPackages(host, names) {
  const folder = await cached({ name: 'loose-packages', inputs: names, log: () => {} }, (into) =>
    withApt('trixie', into, [`apt-get download ${names.join(' ')}`]),
  );
  for (const file of readdirSync(folder)) await host.copyIn(join(folder, file), `/root/debs/${file}`);
}

/** Every file that an apply could write, the packages, and the processes that it could restart. */
const EVERYTHING = `set +e
  for what in '-type f -exec md5sum {} +' '! -type f'; do
    find /etc /usr/local /var/lib/warrenctl /var/lib/dpkg/status $what 2>/dev/null | sort
  done
  for name in dockerd unbound systemd-resolved; do pidof $name; done; cat /run/dnsmasq/dnsmasq.pid; true`;

/** The obstacles that a command with --json stops at. It must leave the hosts as they were. */
export async function obstaclesOf(hosts, command) {
  const look = () => Promise.all(hosts.map((host) => on(host, EVERYTHING)));
  const [before, start] = [await look(), Date.now()];
  const { exitCode, stdout, stderr } = await command();
  expect(Date.now() - start).toBeLessThan(30_000);
  expect(exitCode, stdout + stderr).toBe(1);
  expect(await look()).toEqual(before);
  const { obstacles } = JSON.parse(stdout).error;
  expect(obstacles, stdout).toBeDefined();
  return obstacles;
}

/** Matches an obstacle by its id, and by words of its message and its cure. */
export const obstacle = (id, message = '', cure = '') =>
  expect.objectContaining({ id, message: expect.stringContaining(message), cure: expect.stringContaining(cure) });
