import { createHash } from 'node:crypto';
import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { fileDigest } from '../../src/releases/digest.ts';
import { filesUnder, scratchFolder } from '../support/scratch.ts';

const sha256 = (text) => createHash('sha256').update(text).digest('hex');

let cache, file;

beforeEach(() => {
  [cache, file] = [scratchFolder(), join(scratchFolder(), 'program')];
  vi.stubEnv('XDG_CACHE_HOME', cache);
  writeFileSync(file, 'one');
  utimesSync(file, 1000, 1000);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 });
  return () => vi.useRealTimers();
});

test('a digest is remembered until the file changes, even at the same size and time', async () => {
  expect(await fileDigest(file)).toBe(sha256('one'));
  const note = join(cache, filesUnder(cache).at(-1));
  writeFileSync(note, readFileSync(note, 'utf8').replace(sha256('one'), sha256('remembered')));
  expect(await fileDigest(file)).toBe(sha256('remembered'));
  await vi.waitFor(async () => {
    writeFileSync(file, 'two');
    utimesSync(file, 1000, 1000);
    expect(await fileDigest(file)).toBe(sha256('two'));
  });
});

test('a file that has only just been written is not remembered', async () => {
  vi.useRealTimers();
  expect(await fileDigest(file)).toBe(sha256('one'));
  expect(filesUnder(cache)).toEqual([]);
});

test('a cache that cannot be written is no error, but a missing file is', async () => {
  vi.stubEnv('XDG_CACHE_HOME', file);
  expect(await fileDigest(file)).toBe(sha256('one'));
  await expect(fileDigest(`${file}.absent`)).rejects.toThrow('program.absent cannot be read');
});
