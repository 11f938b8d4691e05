// Which server may stop, and which may go.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  keepsQuorum,
  mayRestart,
  quorumOf,
  restartOrder,
  sizeWithout,
  votersAmong,
} from '../../src/engine/quorum-rules.ts';

const NAMES = [...'abcdefg'];
const peer = (name, isVoter = true) => ({ name, id: name, isVoter, isLeader: false });
const cluster = fc.integer({ min: 1, max: 7 }).chain((size) =>
  fc.record({
    size: fc.constant(size),
    serving: fc.subarray(NAMES.slice(0, size)),
    name: fc.constantFrom(...NAMES.slice(0, size)),
  }),
);

test.each([
  ['a', 3, 'abc', true],
  ['a', 3, 'ab', false],
  ['c', 3, 'ab', true],
  ['a', 3, 'a', true],
  ['a', 1, 'a', true],
  ['a', 2, 'ab', true],
  ['a', 4, 'abc', false],
  ['a', 5, 'abcd', true],
  ['a', 5, 'abc', false],
])('%s of %i servers, of which %s serve, may restart: %s', (name, size, serving, may) => {
  expect(mayRestart(name, size, [...serving])).toBe(may);
});

test('of three or more servers, a restart is refused exactly when it would cost the majority', () => {
  fc.assert(
    fc.property(cluster, ({ size, serving, name }) => {
      fc.pre(size >= 3);
      const isMajority = (names) => names.length * 2 > size;
      const costsIt = isMajority(serving) && !isMajority(serving.filter((each) => each !== name));
      expect(mayRestart(name, size, serving)).toBe(!costsIt);
    }),
  );
});

test('any two quorums share a server', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 99 }), (size) => quorumOf(size) * 2 > size && quorumOf(size) <= size),
  );
});

test('a server counts only while it serves and has a vote, unless the votes are unknown', () => {
  const now = new Map([
    ['a', 'leader'],
    ['b', 'follower'],
    ['c', undefined],
    ['d', 'follower'],
  ]);
  expect(votersAmong(now, [peer('a'), peer('b', false), peer('c')])).toEqual(['a']);
  expect(votersAmong(now, undefined)).toEqual(['a', 'b', 'd']);
});

test('every server restarts once: those that are down first, and the leader last', () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(undefined, 'follower', 'leader'), { maxLength: 7 }), (standings) => {
      const now = new Map(standings.map((standing, index) => [NAMES[index], standing]));
      const order = restartOrder(
        [...now.keys()].map((name) => ({ name })),
        now,
      ).map(({ name }) => name);
      expect(order.toSorted()).toEqual([...now.keys()]);
      expect(order.map((name) => now.get(name)?.[0] ?? 'd').join('')).toMatch(/^d*f*l*$/);
    }),
  );
});

test.each([
  ['one of three', 'abc', 'abc', 'c', true],
  ['the dead one of three', 'abc', 'ab', 'c', true],
  ['a live one while another is dead', 'abc', 'ab', 'b', false],
  ['one of two', 'ab', 'ab', 'b', true],
  ['the last', 'a', 'a', 'a', false],
  ['one of five while two others are dead', 'abcde', 'abc', 'c', false],
])('removing %s', (_, members, serving, name, may) => {
  expect(
    keepsQuorum(
      [...serving],
      [name],
      sizeWithout(
        [...members].map((each) => peer(each)),
        name,
      ),
    ),
  ).toBe(may);
});

test('a server may go only where those that serve are a majority of those that stay', () => {
  fc.assert(
    fc.property(cluster, ({ size, serving, name }) => {
      const left = sizeWithout(
        NAMES.slice(0, size).map((each) => peer(each)),
        name,
      );
      expect(keepsQuorum(serving, [name], left)).toBe(serving.filter((each) => each !== name).length * 2 > size - 1);
    }),
  );
});
