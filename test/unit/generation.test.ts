import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLUSTER_ID, GENERATION, nextGeneration, parseGeneration, standingOf } from '../../src/state/generation.ts';
import { openState } from '../../src/state/state.ts';
import { scratchFolder } from '../support/scratch.ts';

const after = (saves, from?) => Array.from({ length: saves }).reduce((each) => nextGeneration(each), from);
const shared = after(3);

test.for([
  ['the same', shared, shared, 'current'],
  ['one whose run was killed before it had told the hosts', after(2, shared), shared, 'current'],
  ['one that a host has not heard of for long', after(200, shared), shared, 'current'],
  ['a copy from before a save', shared, after(1, shared), 'older'],
  ['one of a release without generations', undefined, shared, 'older'],
  ['a copy that has been saved as often', after(1, shared), after(1, shared), 'forked'],
  ['a copy that has been saved more often', after(9, shared), after(1, shared), 'forked'],
  ['that of the cluster whose backup was restored here', after(200, shared), after(1), 'other life'],
])('%s is %s to a host', ([, own, seen, standing]) => {
  expect(standingOf(own, seen)).toBe(standing);
});

test('each save that changes something is a generation, also where two runs share the folder', async () => {
  const [folder, copy] = [join(scratchFolder(), 'state'), join(scratchFolder(), 'copy')];
  const generationIn = async (path) => parseGeneration((await openState(path, {})).get(GENERATION));
  const first = await openState(folder, {});
  first.set(CLUSTER_ID, 'id');
  await first.save();
  cpSync(folder, copy, { recursive: true });
  const second = await openState(folder, {});
  first.set('a', '1');
  second.set('b', '2');
  await Promise.all([first.save(), second.save()]);
  await first.save();
  expect(await generationIn(folder)).toMatchObject({ number: 3, login: expect.stringContaining('@') });
  expect(standingOf(await generationIn(copy), await generationIn(folder))).toBe('older');
  expect(standingOf(await generationIn(folder), await generationIn(copy))).toBe('current');
});
