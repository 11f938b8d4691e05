import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../src/project/load.ts';
import { openState } from '../../src/state/state.ts';
import { filesUnder, nodeArguments, scratchFolder } from '../support/scratch.ts';

vi.setConfig({ testTimeout: 60_000 });

const FIXTURES = 'test/fixtures/format-1';
const IDENTITY = `${FIXTURES}/identity.txt`;
const { state: TO_RECIPIENTS } = await loadConfig([`${FIXTURES}/warren.yaml`]);

const newFolder = () => join(scratchFolder(), '.warren');
const valuesIn = async (folder) => Object.fromEntries((await openState(folder, {})).entries());

async function saved(folder, values, settings = {}) {
  const state = await openState(folder, settings);
  for (const [key, value] of Object.entries(values)) state.set(key, value);
  await state.save();
  return state;
}

/** Gives a function that starts a process which opens the state, and then runs the code. */
async function runner(folder, code) {
  const opening = `import { openState } from './src/state/state.ts'; const state = await openState(process.env.FOLDER, {});`;
  const args = await nodeArguments(opening + code);
  return () => execa('node', args, { env: { FOLDER: folder }, reject: false });
}

test.each([{}, { passphrase: true }])(
  'with %j, nothing is created until there is something to save',
  async (settings) => {
    const state = await saved(newFolder(), {}, settings);
    expect([state.exists, existsSync(state.folder)]).toEqual([false, false]);
  },
);

test('values come back, from files that only their owner can read', async () => {
  const state = await saved(newFolder(), { gone: '1', 'a/b': 'two\nlines \ud800', empty: '' });
  state.delete('gone');
  state.set('__proto__', 'plain');
  expect([state.ensure('empty', () => 'no'), state.ensure('new', () => 'made')]).toEqual(['', 'made']);
  await state.save();
  const again = await openState(state.folder, {});
  expect(again.exists).toBe(true);
  expect(new Map(again.entries())).toEqual(new Map(state.entries()));
  expect(again.get('gone')).toBeUndefined();
  const modes = ['.', ...filesUnder(state.folder)].map((name) => [
    name,
    statSync(join(state.folder, name)).mode & 0o777,
  ]);
  expect(Object.fromEntries(modes)).toEqual({ '.': 0o700, '.gitignore': 0o600, 'state.json': 0o600 });
});

test('a save with no change leaves the file alone', async () => {
  const { folder } = await saved(newFolder(), { a: '1' });
  const before = statSync(folder, { bigint: true }).mtimeNs;
  await saved(folder, { a: '1' });
  expect(statSync(folder, { bigint: true }).mtimeNs).toBe(before);
});

test('each of many overlapping saves ends with its own value on disk', async () => {
  const state = await openState(newFolder(), {});
  const saves = Array.from({ length: 30 }, async (_, index) => {
    await sleep(index);
    state.set(`key${index}`, 'set');
    await state.save();
    return (await valuesIn(state.folder))[`key${index}`];
  });
  expect(await Promise.all(saves)).toEqual(Array(30).fill('set'));
});

test("processes that save at once keep each other's keys", async () => {
  const folder = newFolder();
  const code = 'for (let i = 0; i < 25; i++) { state.set(`${process.pid}/${i}`, "x"); await state.save(); }';
  const run = await runner(folder, code);
  const results = await Promise.all([run(), run(), run()]);
  expect(results.map(({ stderr }) => stderr)).toEqual(['', '', '']);
  expect(Object.keys(await valuesIn(folder))).toHaveLength(75);
});

test('when two runs set one key, the first stands and the second loses nothing', async () => {
  const folder = newFolder();
  const late = await openState(folder, {});
  await saved(folder, { key: 'first' });
  late.set('key', 'second');
  await expect(late.save()).rejects.toThrow('Another run changed key');
  await expect(late.save()).rejects.toThrow('Another run changed key');
  expect(await valuesIn(folder)).toEqual({ key: 'first' });
  const aside = filesUnder(folder).filter((name) => name.startsWith('conflict-'));
  expect(aside.map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).values)).toEqual([{ key: 'second' }]);
});

test('a process killed while saving loses nothing it had saved, and blocks no one', async () => {
  const folder = newFolder();
  const run = await runner(
    folder,
    'for (let i = 0; ; i++) { state.set("n", String(i)); await state.save(); console.log(i); }',
  );
  for (const delay of [0, 3, 7, 11]) {
    const child = run();
    await once(child.stdout, 'data');
    await sleep(delay);
    child.kill('SIGKILL');
    const reported = Number((await child).stdout.split('\n').at(-1));
    expect(Number((await valuesIn(folder)).n)).toBeGreaterThanOrEqual(reported);
    await saved(folder, { n: 'next' });
    expect(filesUnder(folder)).toEqual(['.gitignore', 'state.json']);
  }
});

test.each([
  ['{"format": 2, "vault": "hunter2"}', 'has format 2, and this warrenctl reads only format 1'],
  ['{"format": 1, "protection": "none", "values": {"a": hunter2', 'is damaged.'],
  ['{"format": 1, "protection": "none", "values": {"a": 1}}', 'is damaged.'],
  ['null', 'is damaged.'],
  ['', 'is damaged.'],
])('%j is refused untouched, at opening and at saving', async (content, message) => {
  const state = await saved(newFolder(), { a: '1' });
  const file = join(state.folder, 'state.json');
  writeFileSync(file, content);
  state.set('b', '2');
  for (const attempt of [() => openState(state.folder, {}), () => state.save()]) {
    const failure = await attempt().catch((error) => error);
    expect(failure).toMatchObject({ message: expect.stringContaining(message), cure: expect.any(String) });
    expect(failure.message).not.toContain('hunter2');
  }
  expect(readFileSync(file, 'utf8')).toBe(content);
});

test('a save that failed can be made again', async () => {
  const state = await saved(newFolder(), {});
  state.set('a', '1');
  writeFileSync(state.folder, 'a file in the way');
  await expect(state.save()).rejects.toThrow('The state cannot be saved');
  renameSync(state.folder, `${state.folder}.moved`);
  await state.save();
  expect(await valuesIn(state.folder)).toEqual({ a: '1' });
});

describe('changing the protection', () => {
  test('leaves no plain copy, and git takes only an encrypted state', async () => {
    vi.stubEnv('WARREN_AGE_IDENTITY', IDENTITY);
    const { folder } = await saved(newFolder(), { key: 'hunter2' });
    const git = execa({ cwd: join(folder, '..') });
    await git`git init`;
    const offered = async () => (await git`git ls-files --others --exclude-standard`).stdout;
    expect(await offered()).toBe('');

    await saved(folder, {}, TO_RECIPIENTS);
    expect(filesUnder(folder)).toEqual(['.gitignore', 'state.json.age']);
    expect(readFileSync(join(folder, 'state.json.age'), 'utf8')).toMatch(/^-----BEGIN AGE ENCRYPTED FILE-----\n/);
    expect(await offered()).toBe('.warren/.gitignore\n.warren/state.json.age');

    await saved(folder, {}, {});
    expect(filesUnder(folder)).toEqual(['.gitignore', 'state.json']);
    expect(await offered()).toBe('');
    expect(await valuesIn(folder)).toEqual({ key: 'hunter2' });
  });

  test('is finished by the next save if it was cut short, but a stranger is not adopted', async () => {
    vi.stubEnv('WARREN_AGE_IDENTITY', IDENTITY);
    const { folder } = await saved(newFolder(), { key: 'old' });
    const plain = join(folder, 'state.json');
    const before = readFileSync(plain, 'utf8');
    await saved(folder, { key: 'new' }, TO_RECIPIENTS);
    writeFileSync(plain, before);
    expect((await saved(folder, {}, TO_RECIPIENTS)).get('key')).toBe('new');
    expect(existsSync(plain)).toBe(false);
    writeFileSync(plain, before.replace('old', 'other'));
    await expect(openState(folder, TO_RECIPIENTS)).rejects.toThrow('neither was made from the other');
  });
});

test.each(['plain', 'passphrase', 'recipients'])('the format 1 fixture "%s" opens', async (name) => {
  vi.stubEnv('WARREN_PASSPHRASE', 'fixture');
  vi.stubEnv('WARREN_AGE_IDENTITY', IDENTITY);
  const folder = newFolder();
  cpSync(`${FIXTURES}/${name}`, folder, { recursive: true });
  expect(await valuesIn(folder)).toEqual({ 'consul/gossip-key': 'made-up', 'example/text': 'two\nlines, "ü"' });
});
