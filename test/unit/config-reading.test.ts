import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { ConfigFailure } from '../../src/config/faults.ts';
import { loadConfig, parseConfig } from '../../src/project/load.ts';
import { scratchFolder } from '../support/scratch.ts';

const HEAD = 'version: 1\nname: demo\n';
const SERVER = `${HEAD}hosts: { node1: { roles: [server] } }\n`;
const CLUSTER = readFileSync('examples/cluster.yaml', 'utf8');

function write(files) {
  const folder = scratchFolder();
  return Object.entries(files).map(([name, content]) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  });
}

const load = (content) => loadConfig(write({ 'warren.yaml': content }));

async function faultsOf(content) {
  const failure = await load(content).catch((error) => error);
  expect(failure).toBeInstanceOf(ConfigFailure);
  return failure.faults.map(({ line, key, message }) => [line, key, message].filter(Boolean).join(' '));
}

test.each(readdirSync('examples').filter((name) => name.endsWith('.yaml')))('examples/%s loads', async (name) => {
  expect(await loadConfig([`examples/${name}`])).toMatchObject({ version: 1 });
});

describe('as people save it', () => {
  test.each([
    ['a byte-order mark', `\uFEFF${CLUSTER}`],
    ['CRLF', CLUSTER.replaceAll('\n', '\r\n')],
    ['CR', CLUSTER.replaceAll('\n', '\r')],
    ['UTF-16 LE', Buffer.from(`\uFEFF${CLUSTER}`, 'utf16le')],
    ['UTF-16 BE', Buffer.from(`\uFEFF${CLUSTER}`, 'utf16le').swap16()],

    ['JSON', JSON.stringify({ $schema: 'warren.schema.json', ...parse(CLUSTER) }, undefined, '\t')],
    ['document markers', `%YAML 1.1\n---\n${CLUSTER}---\n`],
  ])('%s changes nothing', async (_name, content) => {
    expect(await load(content)).toEqual(await load(CLUSTER));
  });

  test('a block of text has LF whatever the file has', async () => {
    const { consul } = await load(
      `${SERVER}consul:\n  toggles:\n    t: |\n      a\n      b\n`.replaceAll('\n', '\r\n'),
    );
    expect(consul.toggles.t).toBe('a\nb\n');
  });

  test('a key of its own beats a merged one, wherever it stands', async () => {
    const { hosts } = await load(`${HEAD}x-a: &a { platform: alpine-3.23, roles: &r [worker] }
x-b: &b { platform: ubuntu-24.04, ssh: { port: 2 } }
hosts:
  one: { roles: [server], <<: [*a, *b] }
  two: { roles: *r }`);
    expect(hosts.one).toEqual({ platform: 'alpine-3.23', roles: ['server'], ssh: { port: 2 } });
    expect(hosts.two.roles).toEqual(['worker']);
  });

  test('an empty section has its defaults', async () => {
    const config = await load(`${HEAD}hosts:\n  node1:\n  node2: { roles: }\ndns:\n`);
    expect(config).toEqual(parseConfig({ version: 1, name: 'demo', hosts: { node1: {}, node2: {} }, dns: {} }));
    expect(config.dns.method).toBe('auto');
  });
});

describe('where YAML would guess', () => {
  test('names keep their spelling and order', async () => {
    const config = await load('version: "1"\nname: 1e3\ndatacenter: no\nhosts: { z, 010, null, true, constructor }');
    expect(config).toMatchObject({ version: 1, name: '1e3', datacenter: 'no' });
    expect(Object.keys(config.hosts)).toEqual(['z', '010', 'null', 'true', 'constructor']);
  });

  test('a toggle written bare reads as it was written', async () => {
    const spellings = fc.stringMatching(/^[-+]?(0x|0o)?\d{1,22}(\.\d{0,3})?(e\d{1,3})?$|^(no|on|\.inf|\.nan|true)$/);
    const written = fc.sample(spellings, { seed: 1, numRuns: 2000 });
    const lines = written.map((text, index) => `    t${index}: ${text}`);
    const { consul } = await load(`${SERVER}consul:\n  toggles:\n${lines.join('\n')}`);
    expect(Object.values(consul.toggles).map(String)).toEqual(written);
  });

  test("an agent's own settings keep their types", async () => {
    const { consul } = await load(`${SERVER}consul:
  config: { a: { mode: 0755 }, b: [1.5, true, null, "no", !!str 1.10], id: 12345678901234567890 }`);
    expect(consul.config).toEqual({
      a: { mode: '0755' },
      b: [1.5, true, null, 'no', '1.10'],
      id: '12345678901234567890',
    });
  });

  test('a number in a JSON file is a number', async () => {
    const files = write({ 'a.yaml': SERVER, 'b.json': '{"consul": {"toggles": {"a": 30.0}, "config": {"b": 1e3}}}' });
    expect((await loadConfig(files)).consul).toMatchObject({ toggles: { a: 30 }, config: { b: 1000 } });
  });

  test('yes is true where a switch is wanted', async () => {
    expect((await load(`${HEAD}state: { passphrase: yes }`)).state.passphrase).toBe(true);
  });
});

test.each([
  [`${SERVER}consul: { version: 1.10 }`, '4 consul.version should be a version such as 2.0.3, not "1.10"'],
  [`${SERVER}consul: { config: { a: no } }`, '4 consul.config.a could be a switch or text. Write false, or "no"'],
  [`${SERVER}consul: { config: { a: 1e3 } }`, '4 consul.config.a could be a number or text. Write 1000, or "1e3"'],
  [
    `${SERVER}consul: { toggles: { a: [1] } }`,
    '4 consul.toggles.a should be text, a number, true or false, not a list',
  ],
  [`${SERVER}consul: { toggles: { a: { b/c: 1 } } }`, '4 consul.toggles.a."b/c" is not a usable name'],
  [`${SERVER}consul: { config: { a: { __proto__: 1 } } }`, '4 consul.config.a.__proto__ cannot be used as a name'],
  [`${HEAD}ssh: { port: 022 }`, '3 ssh.port is 022, which YAML reads as octal or decimal'],
  [`${HEAD}ssh: { port: 70000 }`, '3 ssh.port should be at most 65535, not 70000'],
  [`${HEAD}ssh: { user: 'a\u200Bb' }`, '3 ssh.user should be a user name, not "a\\u200bb"'],
  [`${HEAD}datacenter:`, '3 datacenter has no value'],
  [`${HEAD}name: again`, '3 name is already set on line 2'],
  [`${HEAD}hosts: { 010: {}, "010": {} }`, '3 hosts.010 is already set on line 3'],
  [`${HEAD}hosts: { Node_1: {} }`, '3 hosts.Node_1 is not a usable name: it should be lower-case'],
  [`${HEAD}hosts: { b: {}, 7: {} }`, '3 hosts.7 is named by a number'],
  [`${HEAD}hosts: [a]`, '3 hosts should be keys and values, not a list'],
  [`${HEAD}hosts:\n  a:\n    roles:\n      - sever`, '6 hosts.a.roles[0] should be server or worker, not "sever"'],
  [`${HEAD}hosts:\n\ta: {}`, '4 is indented with a tab'],
  [`${HEAD}datacenter: *dc`, '3 datacenter refers to an anchor'],
  [`${HEAD}x-a: &a [*a]`, '3 x-a[0] refers to an anchor'],
  [`${HEAD}datacenter: !env DC`, '3 has a YAML tag'],
  [`${HEAD}datacenter: {{ dc }}`, '3 datacenter has a key that is not text'],
  [`${HEAD}<<: 1`, '3 can merge only keys and values'],
  [`${HEAD}---\ndns:`, 'holds more than one YAML document'],
  [`${HEAD}\u001B[0m`, '3 holds a control character'],
  [Buffer.from(`${HEAD}# café`, 'latin1'), '3 is not UTF-8'],
  [Buffer.from(HEAD, 'utf16le'), '1 holds a control character. Save it as plain text, in UTF-8'],
  ['version:\u00A01\nname: a', '1 has a non-breaking space'],
  [`${HEAD}\`\`\``, '3 has a Markdown fence'],
  [`${HEAD}ssh:\n\tuser: ops\n  port: 22\n  parallel: 2`, '4 is indented with a tab'],
  [`// exported\n${JSON.stringify({ version: 1, name: 'a', ssh: { port: 22 } }, null, 2)}`, '1 has a comment'],
  [`\`\`\`json\n${JSON.stringify({ version: 1, name: 'a', ssh: { port: 22 } }, null, 2)}`, '1 has a Markdown fence'],
  ['- a', '1 should hold keys and values'],
  ['version: 1', '1 name is required'],
  ['version: 2\nnew_key: 1', '1 version is 2, and this warrenctl reads only format 1'],
])('fault %#: %j', async (content, fault) => {
  expect(await faultsOf(content)).toEqual([expect.stringContaining(fault)]);
});

test('faults of shape and of meaning come together, in order, and none that only follows from another', async () => {
  const [file] = write({
    'warren.yaml': `${HEAD}hosts:
  a: { rolse: [server] }
  b: { address: 192.0.2.1, platform: [] }
  c: { address: 192.0.2.1 }
consul:
vualt:
pki: { domain: a.b, intermediate_ttl: 20y, mount: a/b }`,
  });
  const failure = await loadConfig([file]).catch((error) => error);
  expect(failure.exitCode).toBe(2);
  expect(failure.message.replaceAll(file, 'f').split('\n')).toEqual([
    'The configuration has 6 faults:',
    '  f:4:8: hosts.a.rolse is not a known key. Did you mean roles?',
    '  f:5:28: hosts.b.platform should be text, not a list',
    '  f:6:8: hosts.c.address is 192.0.2.1 port 22, which b has too',
    '  f:8:1: vualt is not a known key. Did you mean vault?',
    '  f:9:21: pki.intermediate_ttl is 20y and would outlive the root CA. Make it shorter than pki.root_ttl, 10y',
    '  f:9:44: pki.mount should be letters, digits, dots, hyphens and underscores, not "a/b"',
  ]);
});

describe('several files', () => {
  test('sections merge, lists are replaced, and paths start from their own file', async () => {
    const files = write({
      'a.yaml': `${HEAD}templates: t\nhosts: { b: { roles: [server, worker] }, a: }\nconsul: { dns_port: 53 }`,
      'site/b.yaml': 'hosts: { c: , b: { roles: [server] } }\nconsul:\ndownloads: { mirror: m }',
      'site/c.yaml': 'ssh: { identity_file: ~/key }',
      'empty.yaml': '# nothing yet',
    });
    const config = await loadConfig(files);
    expect(Object.keys(config.hosts)).toEqual(['b', 'a', 'c']);
    expect(config).toMatchObject({
      hosts: { b: { roles: ['server'] } },
      consul: { dns_port: 53 },
      templates: join(dirname(files[0]), 't'),
      downloads: { mirror: join(dirname(files[1]), 'm') },
      ssh: { identity_file: join(homedir(), 'key') },
    });
  });

  test('a fault names the file whose value counts', async () => {
    const files = write({ 'a.yaml': `${HEAD}ssh: { port: 1, user: "-" }`, 'b.yaml': 'ssh: { port: 0 }' });
    await expect(loadConfig(files)).rejects.toMatchObject({
      faults: [
        { file: files[0], line: 3, key: 'ssh.user' },
        { file: files[1], line: 1, key: 'ssh.port' },
      ],
    });
  });

  test('each file that cannot be read is named', async () => {
    await expect(loadConfig(['absent.yaml', 'src'])).rejects.toThrow(
      /absent.yaml: does not exist.*\n.*src: is a folder/,
    );
  });
});

describe('limits', () => {
  const hosts = (count) => `${HEAD}x-a: &a { roles: [worker] }\nhosts:\n${lines(count, (i) => `  h${i}: *a`)}`;
  const lines = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('\n');

  test('5,000 hosts load', async () => {
    expect(Object.keys((await load(hosts(5000))).hosts)).toHaveLength(5000);
  });

  test.each([
    ['the limit is 5000', hosts(5001)],
    ['the limit is 5000', `${HEAD}hosts: { ${lines(5001, (i) => ` h${i},`)} }`],
    ['larger than 4 MiB', `${HEAD}#${'a'.repeat(4 << 20)}`],
    ['past their limit', `x-0: &a0 [a, a]\n${lines(40, (i) => `x-${i + 1}: &a${i + 1} [*a${i}, *a${i}]`)}`],
    ['past their limit', `x-0: &a ${'a'.repeat(1 << 20)}\nx-1: [${'*a, '.repeat(20)}]`],
    ['levels deep', `x-a: ${'['.repeat(100)}${']'.repeat(100)}`],
    ['levels deep', `x-a: ${'['.repeat(20_000)}${']'.repeat(20_000)}`],
  ])('%s', async (message, content) => {
    expect(await faultsOf(content)).toEqual([expect.stringContaining(message)]);
  });
});

describe('built in memory', () => {
  test('paths start from the working directory, and a URL stays', () => {
    const config = parseConfig({
      version: 1,
      name: 'a',
      templates: 't',
      dns: undefined,
      downloads: { mirror: 'http://m/' },
    });
    expect(config).toMatchObject({ templates: resolve('t'), downloads: { mirror: 'http://m/' } });
  });

  test('any value at any key gives a configuration or a ConfigFailure', () => {
    const paths = (value) =>
      typeof value === 'object'
        ? [[], ...Object.keys(value).flatMap((k) => paths(value[k]).map((p) => [k, ...p]))]
        : [[]];
    const full = parse(readFileSync('test/fixtures/format-1/warren.yaml', 'utf8'));
    const property = fc.property(fc.constantFrom(...paths({ full }).slice(1)), fc.anything(), (path, value) => {
      const holder = structuredClone({ full });
      path.slice(0, -1).reduce((section, key) => section[key], holder)[path.at(-1)] = value;
      try {
        return parseConfig(holder.full).version === 1;
      } catch (error) {
        if (!(error instanceof ConfigFailure)) throw error;
        return error.faults.length > 0;
      }
    });
    fc.assert(property, { seed: 1, numRuns: 400 });
  });
});
