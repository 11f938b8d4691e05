import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { writeJunit } from '../../src/cli/junit.ts';
import { createProgram } from '../../src/cli/program.ts';
import { packageRoot } from '../../src/package.ts';
import { precompiledPath } from '../../src/text/handlebars.ts';
import { BINARY, onTerminal, warrenctl } from '../support/cli.ts';
import { scratchFolder } from '../support/scratch.ts';
import { needsTools } from '../support/tools.ts';

vi.setConfig({ testTimeout: 60_000 });

const example = (name) => join(packageRoot, 'examples', name);
const CLUSTER = ['-c', example('cluster.yaml')];

describe('help', () => {
  const leaves = (command, path = []) => {
    const below = command.commands.filter((each) => command.createHelp().visibleCommands(command).includes(each));
    return below.length > 0 ? below.flatMap((each) => leaves(each, [...path, each.name()])) : [path.join(' ')];
  };

  test.for(leaves(createProgram(() => {})))('of %s has examples, and fits 80 columns', async (name) => {
    const { stdout, exitCode } = await warrenctl([...name.split(' '), '--help']);
    expect(exitCode).toBe(0);
    expect(stdout).toContain(`Examples:\n  warrenctl ${name}`);
    expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
  });

  test('every command that connects takes --timeout', () => {
    const without = createProgram(() => {})
      .commands.flatMap((each) => (each.commands.length > 0 ? each.commands : each))
      .filter(({ options }) => !options.some(({ long }) => long === '--timeout'));
    expect(without.map((each) => each.name()).join(' ')).toBe('init validate render graph completion complete');
  });

  test("--version gives the package's", async () => {
    const { version } = JSON.parse(readFileSync(join(packageRoot, 'package.json'), 'utf8'));
    expect(await warrenctl(['--version'])).toMatchObject({ stdout: version, exitCode: 0 });
  });
});

describe('bad usage ends with 2, on standard error and as JSON', () => {
  test.for([
    [['aply'], 'Did you mean apply'],
    [['plan', '--chek'], "unknown option '--chek'"],
    [['validate', 'extra'], 'too many arguments'],
    [['graph', '--format', 'png'], 'dot, mermaid'],
    [['validate'], 'There is no warren.yaml here'],
    [['validate', '-c', 'absent.yaml'], 'absent.yaml'],
    [['render', 'dsn', ...CLUSTER], 'no component named dsn'],
    [['render', '--host', 'nobody', ...CLUSTER], 'no host named nobody'],
    [['apply', '--timeout', '90', ...CLUSTER], 'timeout should be a duration from 1s to 24h'],
    [['init', '--name', 'Two Words'], 'name should be'],
    [['init', '--host', 'db.one', '--host', 'db.two'], 'Two hosts would be named db'],
  ])('%j', async ([args, words]) => {
    const cwd = scratchFolder();
    const [plain, json] = await Promise.all([warrenctl(args, { cwd }), warrenctl([...args, '--json'], { cwd })]);
    expect(plain).toMatchObject({ exitCode: 2, stdout: '', stderr: expect.stringContaining(words) });
    expect(json.exitCode).toBe(2);
    expect(JSON.parse(json.stdout)).toMatchObject({ ok: false, error: { message: expect.stringContaining(words) } });
    expect(readdirSync(cwd)).toEqual([]);
  });

  test.for(['apply', 'destroy'])('%s without a terminal wants --yes', async (command) => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'warren.yaml'), 'version: 1\nname: empty\n');
    const result = await warrenctl([command], { cwd });
    expect(result).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('Add --yes') });
  });

  test('faults come with their places', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'warren.yaml'), 'version: 1\nname: a\npki: { domain: example.internal }\n');
    const { error } = JSON.parse((await warrenctl(['validate', '--json'], { cwd })).stdout);
    expect(error.faults).toMatchObject([{ file: 'warren.yaml', line: 3, key: 'pki', message: /needs a vault/ }]);
  });
});

test('an operation that fails ends with 1', async () => {
  const { exitCode, stderr } = await warrenctl(['render', ...CLUSTER, '--out', join(BINARY, 'below-a-file')]);
  expect(exitCode).toBe(1);
  expect(stderr).toContain('could not be written');
});

test.for(readdirSync(example('.'), { recursive: true }).filter((name) => name.endsWith('.yaml')))(
  'examples/%s validates, and renders the same twice',
  async (name) => {
    const config = ['-c', example(name)];
    expect(await warrenctl(['validate', ...config])).toMatchObject({ exitCode: 0 });
    const first = await warrenctl(['render', ...config]);
    expect(first).toMatchObject({ exitCode: 0, stderr: '' });
    const elsewhere = { cwd: scratchFolder(), env: { TZ: 'Asia/Tokyo', LC_ALL: 'tr_TR.UTF-8' } };
    expect((await warrenctl(['render', ...config], elsewhere)).stdout).toBe(first.stdout);
  },
);

test("the build compiles the templates, and a user's own is compiled when it is needed", async () => {
  const builtIn = readFileSync(join(packageRoot, 'templates/consul/node.hcl.hbs'), 'utf8');
  expect(existsSync(precompiledPath(builtIn))).toBe(true);

  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'own/consul'), { recursive: true });
  writeFileSync(join(cwd, 'own/consul/node.hcl.hbs'), `${builtIn}# mine: {{hcl name}}\n`);
  writeFileSync(join(cwd, 'own.yaml'), 'templates: own\n');
  const args = ['render', 'consul', '--host', 'node1', ...CLUSTER];
  const [plain, own] = await Promise.all([warrenctl(args), warrenctl([...args, '-c', 'own.yaml'], { cwd })]);
  expect(own.stdout).toContain('# mine: "node1"\n');
  expect(own.stdout.replace('# mine: "node1"\n', '')).toBe(plain.stdout);
});

describe('init', () => {
  const written = (cwd) => readFileSync(join(cwd, 'warren.yaml'), 'utf8');

  test('takes flags, and writes a valid file that points to the schema', async () => {
    const cwd = scratchFolder();
    const hosts = ['192.0.2.1', 'db=2001:db8::1', 'No.example.org', 'extra'].flatMap((host) => ['--host', host]);
    expect(await warrenctl(['init', '--name', '010', '--user', 'ops', ...hosts], { cwd })).toMatchObject({
      exitCode: 0,
    });
    expect(parse(written(cwd), { version: '1.1' })).toMatchObject({
      name: '010',
      ssh: { user: 'ops' },
      hosts: {
        node1: { address: '192.0.2.1', roles: ['server', 'worker'] },
        db: { address: '2001:db8::1' },
        no: { address: 'No.example.org' },
        extra: { roles: ['worker'] },
      },
    });
    expect(existsSync(new URL(/^# yaml-language-server: \$schema=(\S+)\n/.exec(written(cwd))![1]))).toBe(true);
    expect(await warrenctl(['render'], { cwd })).toMatchObject({ exitCode: 0 });
  });

  test('never overwrites', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'warren.yaml'), 'mine');
    expect(await warrenctl(['init', '--yes'], { cwd })).toMatchObject({ exitCode: 2 });
    expect(written(cwd)).toBe('mine');
  });

  test('asks on a terminal for what no flag gave, and again after a bad answer', async () => {
    const cwd = scratchFolder();
    const typed = ['Two Words', 'shop', 'a, b', '', 'yes', 'automatic'].map((answer) => ['> ', `${answer}\r`]);
    const { screen, exitCode } = await onTerminal([BINARY, 'init', '--user', 'ops'], typed, { cwd });
    expect(exitCode).toBe(0);
    expect(screen).toContain('name should be');
    expect(parse(written(cwd))).toMatchObject({ name: 'shop', hosts: { a: {}, b: {} }, ssh: { user: 'ops' } });
    expect(screen).toContain('vault.unseal should be');
    expect(parse(written(cwd)).vault.unseal).toBe('automatic');
  });

  test.for([
    [[], 'manual'],
    [['--unseal', 'automatic'], 'automatic'],
  ])('with %j, unsealing is %s', async ([flags, unseal]) => {
    const cwd = scratchFolder();
    await warrenctl(['init', '--yes', ...flags], { cwd });
    expect(parse(written(cwd)).vault.unseal).toBe(unseal);
  });

  test('writes nothing after Ctrl-C', async () => {
    const cwd = scratchFolder();
    expect(await onTerminal([BINARY, 'init'], [['> ', '\u0003']], { cwd })).toMatchObject({ exitCode: 1 });
    expect(readdirSync(cwd)).toEqual([]);
  });

  test.for([
    ['', true],
    ['1', false],
  ])('with NO_COLOR=%j, a terminal gets colour: %s', async ([NO_COLOR, hasColour]) => {
    const options = { cwd: scratchFolder(), env: { NO_COLOR } };
    const { screen } = await onTerminal([BINARY, 'init'], [['> ', '\u0004']], options);
    expect(screen.split('\u001B').some((code) => /^\[\d+m/.test(code))).toBe(hasColour);
  });
});

describe('graph', () => {
  test('is read by Graphviz, with the edges that --json lists', async ({ skip }) => {
    needsTools({ skip }, 'dot');
    const { stdout } = await execa({ input: (await warrenctl(['graph'])).stdout })`dot -Tplain`;
    const drawn = [...stdout.matchAll(/^edge (\w+) (\w+) .* (solid|dashed) /gm)].map((edge) => edge.slice(1).join());
    const { needs } = JSON.parse((await warrenctl(['graph', '--json'])).stdout);
    const listed = needs.map(({ component, on, optional }) => [component, on, optional ? 'dashed' : 'solid'].join());
    expect(drawn.sort()).toEqual(listed.sort());
    expect(drawn).toContain('pki,vault,solid');
  });

  test('of one component holds only what it leads to', async () => {
    const { stdout } = await warrenctl(['graph', 'pki', '--format', 'mermaid']);
    expect(stdout).toBe('flowchart TD\n  consul\n  vault\n  pki\n  vault -.-> consul\n  pki --> vault');
  });
});

describe('JUnit', () => {
  const query = async (file, path) => (await execa`xmllint --xpath ${path} ${file}`).stdout;

  test('holds any text, and counts only failures as failures', async ({ skip }) => {
    needsTools({ skip }, 'xmllint');
    const file = join(scratchFolder(), 'reports/checks.xml');
    const check = { component: 'dns', id: 'dns.name', subject: 'a', should: 'resolve "<x>"', seconds: 0.5 };
    writeJunit(file, [
      { ...check, status: 'passed' },
      { ...check, status: 'warning', message: 'soon' },
      { ...check, component: 'pki', status: 'failed', message: 'a & <b>\n"]]>" \u001B é' },
    ]);
    expect(await query(file, 'concat(/*/@tests, /*/@failures, count(//testsuite), //system-out)')).toBe('312soon');
    expect(await query(file, 'string(//failure/@message)')).toBe('a & <b>\n"]]>" \uFFFD é');
  });

  test('never leaves an earlier report in place when verify cannot run', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'checks.xml'), '<testsuites failures="0"/>');
    expect(await warrenctl(['verify', '--junit', 'checks.xml'], { cwd })).toMatchObject({ exitCode: 2 });
    expect(readFileSync(join(cwd, 'checks.xml'), 'utf8')).toContain(
      '<failure message="There is no warren.yaml here.">',
    );
  });
});
