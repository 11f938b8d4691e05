import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { zipSync } from 'fflate';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { joined } from '../../src/async.ts';
import { readArchive, writeArchive } from '../../src/archive/backup.ts';
import { Spool, withSpool } from '../../src/archive/content.ts';
import { requireFit } from '../../src/operations/restore.ts';
import { loadConfig } from '../../src/project/load.ts';
import { packageRoot } from '../../src/package.ts';
import { encrypt } from '../../src/state/encryption.ts';
import { openState } from '../../src/state/state.ts';
import { warrenctl } from '../support/cli.ts';
import { filesUnder, scratchFolder } from '../support/scratch.ts';

const fixture = (name) => join(packageRoot, 'test/fixtures/format-1', name);
const config = await loadConfig([fixture('warren.yaml')]);

beforeEach(() => void vi.stubEnv('WARREN_AGE_IDENTITY', fixture('identity.txt')));

function read(path) {
  const spool = new Spool(scratchFolder());
  onTestFinished(() => spool.close());
  return readArchive(path, spool);
}
const textOf = async (content) => (await joined(content.read())).toString();

/** A folder whose configuration has no host, so that no command connects to anything. */
function siteWithoutHosts(sections = '') {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'warren.yaml'), `version: 1\nname: shop\n${sections}`);
  return cwd;
}

test('a backup of format 1 opens, and fits the configuration that it was made under', async () => {
  const { manifest, state, files } = await read(fixture('backup.age'));
  expect(state['vault/unseal-keys']).toBe('made up\nalso made up');
  expect(await textOf(files['rabbitmq.json'])).toContain('shop');
  expect(() => requireFit(config, manifest)).not.toThrow();
});

test.for([
  [{ datacenter: 'dc1' }, 'datacenter should be dc7'],
  [{ consul: { ...config.consul, version: '1.8.7' } }, 'consul.version should be 2.0.3 or later'],
  [{ vault: { ...config.vault, distribution: 'vault' } }, 'vault.distribution should be openbao'],
  [{ vault: { ...config.vault, seal: undefined } }, 'vault.seal should be awskms'],
  [{ nomad: { ...config.nomad, external: { address: 'https://nomad.example' } } }, 'not an external one'],
  [{ rabbitmq: undefined }, 'there should be a rabbitmq section'],
] as const)('a configuration that does not fit is refused: %$', async ([change, said]) => {
  const { manifest } = await read(fixture('backup.age'));
  expect(() => requireFit({ ...config, ...change } as never, manifest)).toThrow(said);
});

test('an archive is private, and never takes the place of a file that appeared meanwhile', async () => {
  const folder = scratchFolder();
  const path = join(folder, 'saved.age');
  const archive = await read(fixture('backup.age'));
  await writeArchive(path, archive, config.state);
  const bytes = readFileSync(path);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  const { manifest, state, files } = await read(path);
  expect([manifest, state]).toEqual([{ ...archive.manifest, format: 2 }, archive.state]);
  for (const name of Object.keys(archive.files))
    expect(await textOf(files[name])).toBe(await textOf(archive.files[name]));
  await expect(writeArchive(path, archive, config.state)).rejects.toThrow('never overwrites');
  expect(readFileSync(path)).toEqual(bytes);
  expect(filesUnder(folder)).toEqual(['saved.age']);
});

test('a large file goes through a spool that shows nothing of it, and age and tar read the archive', async () => {
  const folder = scratchFolder();
  const [path, text] = [join(folder, 'saved.age'), 'a secret. '.repeat(300_007)];
  const archive = await read(fixture('backup.age'));
  await withSpool(folder, async (spool) => {
    const files = { ...archive.files, 'consul.snap': await spool.keep([Buffer.from(text)]) };
    expect(filesUnder(folder)).toEqual([]);
    await writeArchive(path, { ...archive, files }, config.state);
    expect(await textOf((await readArchive(path, spool)).files['consul.snap'])).toBe(text);
  });
  const { stdout } = await execa`age -d -i ${fixture('identity.txt')} ${path}`.pipe`tar -xO consul.snap`;
  expect(stdout).toBe(text);

  writeFileSync(path, readFileSync(path).subarray(0, -70_000));
  await expect(read(path)).rejects.toThrow('is damaged');
});

test.for(['backup.age', 'timed.age'])('%s of format 2 opens', async (name) => {
  const { manifest, state, files } = await read(fixture(`../format-2/${name}`));
  expect([Boolean(manifest.cluster), 'vault/unseal-keys' in state]).toEqual([
    name === 'timed.age',
    name !== 'timed.age',
  ]);
  expect(await textOf(files['rabbitmq.json'])).toContain('shop');
  expect(() => requireFit(config, manifest)).not.toThrow();
});

const sealed = (plain) => encrypt(plain, config.state);

test.for([
  ['a newer format', () => sealed(zipSync({ 'manifest.json': Buffer.from('{"format":3}') })), 'has format 3'],
  ['another age file', () => sealed(Buffer.from('a letter')), 'is not a whole backup'],
  ['a file that was cut short', () => readFileSync(fixture('backup.age')).subarray(0, -9), 'is damaged'],
] as const)('restore refuses %s, and touches nothing', { timeout: 60_000 }, async ([, make, said]) => {
  const cwd = siteWithoutHosts();
  const bytes = Buffer.from(await make());
  writeFileSync(join(cwd, 'saved.age'), bytes);
  const { exitCode, stderr } = await warrenctl(['restore', 'saved.age', '--yes'], { cwd });
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(said)]);
  expect(readFileSync(join(cwd, 'saved.age'))).toEqual(bytes);
  expect(filesUnder(cwd)).toEqual(['saved.age', 'warren.yaml']);
});

test('state.folder may not be a folder that holds other files', async () => {
  const cwd = siteWithoutHosts('consul: { external: { address: "http://127.0.0.1:1" } }\nstate: { folder: . }\n');
  const { exitCode, stderr } = await warrenctl(['apply', '--yes'], { cwd });
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('other files, such as warren.yaml')]);
  expect(filesUnder(cwd)).toEqual(['warren.yaml']);
});

test('backup needs a state, and says that it leaves out external services', { timeout: 60_000 }, async () => {
  const cwd = siteWithoutHosts('consul: { external: { address: "http://127.0.0.1:1" } }\n');
  const backup = () =>
    warrenctl(['backup', '--out', 'saved.age', '--recipient', config.state.recipients![0]!], { cwd });
  expect((await backup()).stderr).toContain('nothing to back up');
  expect(existsSync(join(cwd, 'saved.age'))).toBe(false);

  const state = await openState(join(cwd, '.warren'), {});
  state.set('made/up', 'value');
  await state.save();
  expect((await backup()).stdout).toContain('Not backed up, since warrenctl does not run them: consul.');
  expect((await read(join(cwd, 'saved.age'))).state).toEqual({ 'made/up': 'value' });
});
