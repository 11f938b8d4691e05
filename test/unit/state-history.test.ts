// The state keeps what a key has held, since a server's archive opens only with the keys of its time.
import { afterEach, expect, test, vi } from 'vitest';
import { keepIncoming, replaceSecret } from '../../src/engine/lifecycle/rotation-marks.ts';
import { formerValues, replaceValue, valuesAt } from '../../src/state/history.ts';
import { openState } from '../../src/state/state.ts';
import { scratchFolder } from '../support/scratch.ts';

afterEach(() => void vi.useRealTimers());

const day = (number) => `2027-01-0${number}T00:00:00Z`;

test('each time has the values that held then, also after a step back', async () => {
  const state = await openState(scratchFolder(), {});
  vi.useFakeTimers({ toFake: ['Date'] });
  for (const [number, value] of [
    [2, 'first'],
    [4, 'second'],
    [6, 'first'],
    [8, undefined],
  ]) {
    vi.setSystemTime(day(number));
    replaceValue(state, 'token', value, { orNone: true });
  }
  expect([1, 3, 5, 7, 9].map((number) => valuesAt(state, day(number))['token'])).toEqual([
    undefined,
    'first',
    'second',
    'first',
    undefined,
  ]);
});

test('a value that is in use again is no former one, and two changes in one millisecond are both kept', async () => {
  const state = await openState(scratchFolder(), {});
  vi.useFakeTimers({ toFake: ['Date'] });
  for (const value of ['a', 'b', 'c', 'a']) replaceValue(state, 'token', value);
  expect(formerValues(state, 'token')).toEqual(['b', 'c']);
});

test('a new secret is on disk before it is installed, and the next try installs the same one', async () => {
  const folder = scratchFolder();
  const state = await openState(folder, {});
  state.set('token', 'old');
  await expect(
    replaceSecret(
      state,
      'token',
      () => 'new',
      () => Promise.reject(new Error('cut')),
    ),
  ).rejects.toThrow('cut');

  const [next, abandoned] = [await openState(folder, {}), await openState(folder, {})];
  const install = vi.fn(async () => {});
  await replaceSecret(next, 'token', () => 'another', install);
  expect([install.mock.calls, next.get('token'), formerValues(next, 'token')]).toEqual([[['new']], 'new', ['old']]);
  keepIncoming(abandoned);
  expect(formerValues(abandoned, 'token')).toEqual(['new']);
});
