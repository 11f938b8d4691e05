import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { load } from '../../src/project/project.ts';
import { render } from '../../src/operations/render.ts';
import { reverseZone } from '../../src/components/dns/reverse.ts';
import { siteOf } from '../../src/components/dns/route.ts';
import { functions } from '../../src/components/dns/steps.ts';
import { parseConfig } from '../../src/project/load.ts';
import { offlineStack } from '../../src/engine/stack.ts';
import { PLATFORM_NAMES } from '../../src/host/platforms.ts';
import { createRenderer } from '../../src/text/templates.ts';
import { scratchFolder } from '../support/scratch.ts';

const configWith = (dns, more = {}) =>
  parseConfig({ version: 1, name: 'x', hosts: { a: { address: '192.0.2.11', roles: ['server'] } }, dns, ...more });

function rendered(platform, dns = {}, more = {}) {
  const files = render({ config: configWith(dns, more), stateFolder: '' }, { components: ['dns'], platform });
  return Object.fromEntries(files.map(({ path, content }) => [path.replace('hosts/a', ''), content]));
}

function methodOf(platform, facts, dns = {}) {
  const stack = offlineStack(configWith(dns), { platform });
  const [host] = stack.hosts;
  return siteOf(stack, stack.config.dns, { ...host, facts: { ...host.facts, ...facts } }).method;
}

describe('the method', () => {
  test.each([
    ['ubuntu-16.04', {}, {}, 'iptables'],
    ['ubuntu-20.04', {}, {}, 'iptables'],
    ['ubuntu-22.04', {}, {}, 'resolved'],
    ['ubuntu-20.04', {}, { upstreams: ['192.0.2.53'] }, 'iptables'],
    ['ubuntu-18.04', {}, { upstreams: ['192.0.2.53'] }, 'unbound'],
    ['ubuntu-24.04', { resolved: 'global' }, {}, 'unbound'],
    ['ubuntu-24.04', { resolved: 'bare' }, {}, 'unbound'],
    ['debian-12', { resolved: 'off', resolvConf: 'file' }, {}, 'unbound'],
    ['debian-12', { resolved: 'off', resolvConf: 'resolvconf' }, {}, 'iptables'],
    ['debian-11', { resolvConf: 'resolvconf' }, {}, 'resolved'],
    ['alpine-3.23', {}, {}, 'unbound'],
    ['alpine-3.23', { dnsmasq: '127.0.0.1' }, {}, 'dnsmasq'],
    ['debian-12', { resolved: 'off', resolvConf: 'file', dnsmasq: '127.0.0.1' }, {}, 'dnsmasq'],
    ['ubuntu-16.04', { dnsmasq: '127.0.0.1' }, { upstreams: ['192.0.2.53'] }, 'dnsmasq'],
    ['ubuntu-24.04', { resolved: 'global', dnsmasq: '127.0.0.53' }, {}, 'dnsmasq'],
    ['debian-13', { dnsmasq: '127.0.0.1' }, { method: 'unbound' }, 'unbound'],
    ['debian-13', {}, { method: 'dnsmasq' }, 'dnsmasq'],
  ])('on %s with %j and %j is %s', (platform, facts, dns, method) => {
    expect(methodOf(platform, facts, dns)).toBe(method);
  });

  test.each([
    ['ubuntu-20.04', {}, 'resolved', 'systemd 245 cannot ask on a port other than 53'],
    ['alpine-3.23', {}, 'iptables', 'it does not run systemd'],
    ['ubuntu-24.04', { resolved: 'global' }, 'resolved', 'which Consul would displace'],
  ])('is refused on %s with %j if it is %s', (platform, facts, method, reason) => {
    expect(() => methodOf(platform, facts, { method })).toThrow(reason);
  });
});

describe('rendering', () => {
  test.each(PLATFORM_NAMES)("for %s leads the agent's domain to its port", (platform) => {
    const text = Object.values(rendered(platform, { domain: 'mesh', port: 8653, docker: true })).join('');
    expect(text).toMatch(/Domains=~mesh\n|name: "mesh\."/);
    expect(text).toMatch(/DNS=127.0.0.1:8653|--to-ports 8653|forward-addr: 127.0.0.1@8653/);
    expect(text).not.toContain('8600');
  });

  test.each(['ubuntu-16.04', 'debian-13', 'alpine-3.23'])('for dnsmasq on %s writes only its drop-in', (platform) => {
    expect(rendered(platform, { method: 'dnsmasq', domain: 'mesh', port: 8653 })).toEqual({
      '/etc/dnsmasq.d/warrenctl.conf': expect.stringContaining('\nserver=/mesh/127.0.0.1#8653\n'),
    });
  });

  test.each([
    ['alpine-3.23', 'ip-freebind: yes'],
    ['ubuntu-18.04', 'ip-freebind: yes'],
    ['ubuntu-16.04', 'interface: 127.0.0.1'],
  ])('for %s lets Unbound start without ::1 by %s', (platform, line) => {
    const settings = rendered(platform, { method: 'unbound' })['/etc/unbound/unbound.conf.d/warrenctl.conf'];
    expect(settings.match(/(ip-freebind|interface): .*/g)).toEqual([line]);
  });

  test('gives each host of the example its own files', async () => {
    const paths = render(await load('examples/dns-only.yaml')).map(({ path }) => path);
    const hostsWith = (end) => paths.filter((path) => path.endsWith(end)).map((path) => path.split('/')[1]);
    expect(hostsWith('/resolved.conf.d/zz-warrenctl.conf')).toEqual(['focal', 'noble', 'xenial']);
    expect(hostsWith('/resolv.conf.d/head')).toEqual(['xenial']);
    expect(hostsWith('/udhcpc.conf')).toEqual(['alpine-new', 'alpine-old']);
    expect(hostsWith('/dhclient-enter-hooks')).toEqual(['alpine-old']);
  });

  test("sends the hosts' addresses to a Consul of its own, and networks where they are named", () => {
    const path = '/etc/systemd/resolved.conf.d/zz-warrenctl-reverse.conf';
    expect(rendered('debian-13')[path]).toBeUndefined();
    expect(rendered('debian-13', {}, { consul: {} })[path]).toContain('Domains=~11.2.0.192.in-addr.arpa\n');
    expect(rendered('debian-13', { reverse: ['10.1.0.0/16'] })[path]).toContain('Domains=~1.10.in-addr.arpa\n');
  });
});

test.each([
  ['10.1.2.3', '3.2.1.10.in-addr.arpa'],
  ['10.0.0.0/8', '10.in-addr.arpa'],
  ['fd77:1::/32', '1.0.0.0.7.7.d.f.ip6.arpa'],
  ['::ffff:1.2.3.4', `4.0.3.0.2.0.1.0.f.f.f.f.${'0.'.repeat(20)}ip6.arpa`],
  ...['10.0.0.0/12', '10.0.0.0/0', '10.0.0.0/40', 'node1', 'fe80::1%eth0'].map((text) => [text, undefined]),
])('the reverse zone of %s is %s', (network, zone) => {
  expect(reverseZone(network)).toBe(zone);
});

test.each([
  [{ upstreams: ['127.0.0.53'] }, {}, 'forwarding loop'],
  [{ upstreams: ['fe80::1%$(id)'] }, {}, 'should be an IP address'],
  [{ port: 53 }, { consul: {} }, 'consul.dns_port is 8600'],
  [{ domain: 'mesh' }, { consul: {} }, 'consul.domain is consul'],
  [{ reverse: ['10.0.0.0/12'] }, {}, 'prefix that divides by 8'],
])('%j with %j is refused', (dns, more, message) => {
  expect(() => configWith(dns, more)).toThrow(message);
});

describe('on the host', () => {
  const parts = ['upstreams', 'release', 'steps', 'daemon-json', 'docker', 'docker-obstacles', 'dnsmasq-settings'];
  const library = `${createRenderer()('host/core.sh')}\n${functions(createRenderer(), ...parts)}`;
  const sh = (script, ...args) =>
    execa('sh', ['-euc', `${library}\n${script}`, 'sh', ...args], { reject: false, stripFinalNewline: false });

  /** What a merging function makes of a file. A second pass must change nothing. */
  async function merge(name, before, content) {
    const file = join(scratchFolder(), 'file');
    writeFileSync(file, before);
    const result = await sh(`${name} "$1" "$2" >"$1.once"; ${name} "$1.once" "$2"`, file, content);
    if (!result.failed) expect(result.stdout).toBe(readFileSync(`${file}.once`, 'utf8'));
    return result;
  }
  const withDns = (before) => merge('with_dns', before, '{\n  "dns": [\n    "169.254.53.53"\n  ]\n}\n');

  test('daemon.json keeps everything but its dns', async () => {
    const keys = fc.oneof(fc.constantFrom('dns', 'dns-search', '"dns":', '}', '\\'), fc.string());
    const objects = fc.dictionary(keys, fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant({ dns: ['inner'] }), keys));
    await fc.assert(
      fc.asyncProperty(objects, fc.constantFrom(0, 2, '\t'), async (object, indent) => {
        const text = JSON.stringify(object, null, indent);
        expect(JSON.parse((await withDns(text)).stdout)).toEqual({ ...JSON.parse(text), dns: ['169.254.53.53'] });
      }),
      { numRuns: 40 },
    );
  }, 30_000);

  test('a daemon.json that warrenctl made stays as it is', async () => {
    expect(JSON.parse((await withDns('')).stdout)).toEqual({ dns: ['169.254.53.53'] });
  });

  test.each(['[]', '{"a": 1', '{} {}', '// note\n{}'])('a daemon.json of %j is refused', async (text) => {
    expect((await withDns(text)).stderr).toContain('is not a JSON object');
  });

  const isJsonObject = async (text) => !(await sh('printf %s "$1" | is_json_object -', text)).failed;

  test('any JSON object is taken for one', async () => {
    const objects = fc.dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 3 }));
    await fc.assert(
      fc.asyncProperty(objects, fc.constantFrom(0, 2), (object, indent) =>
        isJsonObject(JSON.stringify(object, null, indent)),
      ),
      { numRuns: 40 },
    );
  }, 30_000);

  test.each([
    '[]',
    '{"a": 1,}',
    '{"a": 1 "b": 2}',
    '{a: 1}',
    '{"a": "}',
    '{"a": [1,]}',
    '{"a": 01}',
    '{"a": True}',
    '{"a": "\\q"}',
    '{} {}',
    '// note\n{}',
  ])('%j is not taken for a JSON object', async (text) => expect(await isJsonObject(text)).toBe(false));

  test.each([
    ['/d', true],
    ['/d,.dpkg-dist,.dpkg-old', true],
    ['/d/,*.conf', true],
    ['/d,*.dns,*.conf', true],
    ['/d,*.dns', false],
    ['/d,.bak,.conf', false],
  ])('that conf-dir=%s loads a .conf file is %s', async (folder, loads) => {
    expect((await sh('folder_takes "$1" warrenctl.conf', folder)).exitCode).toBe(loads ? 0 : 1);
  });

  test.each([
    ['-7 /d,.old -i lo', 'conf-dir=/d,.old interface=lo conf-file=/etc/dnsmasq.conf'],
    ['-k -C/a.conf --server 192.0.2.1 -R', 'conf-file=/a.conf server=192.0.2.1 no-resolv'],
    ['--conf-file=/dev/null --listen-address=::1', 'conf-file=/dev/null listen-address=::1'],
  ])('dnsmasq %s has the settings %s', async (line, settings) => {
    const { stdout } = await sh('printf "%s\\n" dnsmasq "$@" | as_settings', ...line.split(' '));
    expect(stdout.trimEnd().split('\n')).toEqual(settings.split(' '));
  });

  test("a block joins a file's own lines, with or without their last line break", async () => {
    expect((await merge('block_last', 'own', 'new\n')).stdout).toMatch(/^own\n#.*\nnew\n#.*\n$/);
    expect((await merge('block_first', 'own\n', 'new\n')).stdout).toMatch(/^#.*\nnew\n#.*\nown\n$/);
  });

  test.each([
    ['192.0.2.1:5353 [2001:db8::1]:5353 2001:db8::2', ' 192.0.2.1@5353 2001:db8::1@5353 2001:db8::2'],
    ['192.0.2.1#dns.example 192.0.2.1%eth0 fe80::1%eth0', ' 192.0.2.1 fe80::1%eth0'],
    ['127.0.0.1 127.0.0.53 ::1 127.0.0.1:53 127.0.0.1:5353', ' 127.0.0.1@5353'],
    ['* $(id) "x" include:', ''],
  ])('the servers %s become%s', async (servers, upstreams) => {
    expect((await sh('upstreams=; add_upstreams "$1"; printf %s "$upstreams"', servers)).stdout).toBe(upstreams);
  });
});
