import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { strandedQueues } from '../../src/components/rabbitmq/cluster/removal-rules.ts';
import { placedQueue, replicatedQueue } from '../../src/programs/rabbitmq/shapes.ts';
import { findCluster, firstToStart } from '../../src/components/rabbitmq/mend/cluster-rules.ts';
import { failureIn } from '../../src/components/rabbitmq/mend/look.ts';
import { repairsFor } from '../../src/components/rabbitmq/mend/replica-rules.ts';
import { decideBrokers } from '../../src/components/rabbitmq/mend/rules.ts';

const ALL = ['a', 'b', 'c'];
const view = (members, running = members) => ({ members, running, reached: running, parted: [] });
const look = (name, more = {}) => ({
  name,
  node: name,
  data: 'whole',
  age: 300,
  isAlive: true,
  serves: true,
  view: view(ALL),
  ...more,
});
const down = { isAlive: false, serves: false, view: undefined };
const two = (members = ALL) => ['a', 'b'].map((name) => look(name, { view: view(members, ['a', 'b']) }));

const NOTHING = { alone: [], split: { kept: [20], other: [0] } };
const decide = (looks, recorded, more = {}) =>
  decideBrokers({ looks, recorded, known: ALL, stakes: { c: NOTHING }, placements: {}, ...more });
const kindOf = (step) => step && (step.isSplit ? 'merge' : step.isEmpty ? 'forget' : step.do);

describe('of brokers that Mnesia keeps waiting, the first to start', () => {
  const waiting = (...outlived) => ({ serves: false, view: { ...view(ALL, []), outlived } });
  const empty = { ...down, data: 'none' };

  test.for([
    ['is the one that ran longest', [waiting(), waiting('a'), empty], 'b'],
    ['is either, where they stopped together', [empty, waiting(), waiting()], 'b'],
    ['is none while the third may still come', [waiting(), waiting(), down], undefined],
    ["is none while the third's host is silent", [waiting(), waiting(), { ...down, data: 'unknown' }], undefined],
    ['is none while one with data has not started', [waiting(), down, empty], undefined],
    ['is none once one has its tables', [waiting(), {}, empty], undefined],
    ['is none of a minority', [waiting(), empty, empty], undefined],
  ])('%s', ([, brokers, first]) => {
    expect(firstToStart(brokers.map((more, index) => look(ALL[index], more)))?.name).toBe(first);
  });
});

describe('beside two brokers that are well, a third', () => {
  test.for([
    ['that is only down needs nothing', ALL, { ...down, age: undefined }, undefined],
    ['that is starting needs nothing', ALL, { ...down, data: 'partial', age: 5 }, undefined],
    ['that is new needs nothing', ['a', 'b'], { ...down, data: 'none' }, undefined],
    ['that is joining needs nothing', ['a', 'b'], { serves: false, age: 10, view: view(['c'], []) }, undefined],
    ['that is cut off needs nothing', ALL, { serves: false, view: view(ALL, ['c']) }, undefined],
    ['without data is forgotten', ALL, { ...down, data: 'none' }, 'forget'],
    ['that is wiped as it runs is rebuilt', ALL, { data: 'none' }, 'rebuild'],
    ['whose data is damaged is rebuilt', ALL, { ...down, failure: 'x', damage: 'x' }, 'rebuild'],
    ['that fails for another reason keeps its data', ALL, { ...down, failure: 'x' }, undefined],
    ['that they have forgotten is rebuilt', ['a', 'b'], { serves: false, view: view(ALL, []) }, 'rebuild'],
    ['in a cluster of its own is merged', ALL, { view: view(['c']) }, 'merge'],
    [
      'in a cluster of its own is merged, whatever its disk lacks',
      ALL,
      { view: view(['c']), data: 'partial' },
      'merge',
    ],
    ['that hangs is restarted', ALL, { view: undefined }, 'restart'],
    ['that Mnesia keeps apart is restarted', ALL, { view: { ...view(ALL, ['c']), parted: ['a', 'b'] } }, 'restart'],
    [
      'whose tables clash with the cluster is rebuilt',
      ALL,
      { view: undefined, isAlive: false, clashes: true },
      'rebuild',
    ],
  ])('%s', ([, members, third, kind]) => {
    const looks = [...two(members), look('c', third)];
    const cluster = findCluster(looks, members);
    expect(cluster.side.map(({ name }) => name)).toEqual(['a', 'b']);
    const { steps, causes } = decide(looks, members);
    expect([kindOf(steps[0]), causes.map(({ host }) => host)]).toEqual([kind, ['c']]);
  });

  const damaged = { ...down, failure: 'x', damage: 'x' };
  const apart = { view: view(['c']) };
  test.for([
    ['alone holds a queue', damaged, { alone: ['q in /'] }, 'it alone holds q in /'],
    ['has not been weighed', damaged, undefined, 'it is not known what it holds'],
    ['has a message on its side of a split', apart, { alone: [], split: { kept: [], other: [1] } }, 'holds 1 message'],
    ['has a queue that does not tell', apart, { alone: [], split: { kept: [], other: [null] } }, 'at least 0'],
  ])('that %s is left to recover', ([, third, c, words]) => {
    const { steps, refusals } = decide([...two(), look('c', third)], ALL, { stakes: { c } });
    expect(steps).toEqual([]);
    expect(refusals).toMatchObject([{ message: expect.stringContaining(words), withheld: { do: 'rebuild' } }]);
  });

  test('that they have forgotten is left to recover where no key says who they are', () => {
    const looks = [...two(['a', 'b']), look('c', { serves: false, view: view(ALL, []) })];
    expect(decide(looks, undefined, { stakes: { c: { alone: [] } } }).refusals[0].message).toContain('nothing shows');
  });
});

test('a broker that has founded a cluster is never taken for the cluster, whatever the others do', () => {
  const other = fc.record({ data: fc.constantFrom('none', 'partial', 'whole', 'unknown'), runs: fc.boolean() });
  fc.assert(
    fc.property(other, other, fc.constantFrom(ALL, undefined), (a, b, recorded) => {
      const others = Object.entries({ a, b }).map(([name, { data, runs }]) => look(name, { data, ...(!runs && down) }));
      const founder = look('c', { view: view(['c']) });
      expect(findCluster([founder, ...others], recorded)?.side ?? []).not.toContain(founder);
    }),
  );
});

test('only a recorded cluster of which every host shows nothing is void', () => {
  const isVoid = (looks, recorded) => decide(looks, recorded).steps.some((step) => step.do === 'reset');
  const empty = ALL.map((name) => look(name, { ...down, data: 'none' }));
  expect(isVoid(empty, ALL)).toBe(true);
  expect(isVoid(empty, undefined)).toBe(false);
  expect(isVoid([...empty.slice(1), look('a', { ...down, data: 'unknown' })], ALL)).toBe(false);
});

describe('a queue', () => {
  const nodes = (...stopped) => [...ALL, 'd'].map((name) => ({ name, running: !stopped.includes(name) }));
  const queue = (members, more = {}) => ({ type: 'quorum', members, online: members, ...more });

  test.for([
    ['with its replicas stays', queue(ALL), nodes(), []],
    ['with too few gains one', queue(['a', 'b']), nodes(), ['add c']],
    [
      'that was declared with one keeps one',
      queue(['a'], { arguments: { 'x-quorum-initial-group-size': 1 } }),
      nodes(),
      [],
    ],
    ['loses a replica that is dead on a running broker', queue(ALL, { online: ['a', 'b'] }), nodes(), ['delete c']],
    ['keeps that of a broker that is down', queue(ALL, { online: ['a', 'b'] }), nodes('c'), []],
    ['without a majority is left alone', queue(ALL, { online: ['a'] }), nodes(), []],
  ])('%s', ([, own, cluster, expected]) => {
    expect(repairsFor([own], cluster, 3).map(({ action, node }) => `${action} ${node}`)).toEqual(expected);
  });

  test.for([
    ['keeps a replica that is starting, and gains no fourth', ALL, ['a', 'b'], []],
    ['keeps its replicas while only its writer runs', ALL, ['c'], []],
    ['gains the replica that it lacks, not the one that is starting', ['a', 'c'], ['c'], ['add b']],
    ['gains one while all its replicas start anew', ['a', 'c'], [], ['add b']],
    ['loses a replica on a broker that is no member', ['a', 'b', 'gone'], ['a'], ['delete gone']],
  ])('that is a stream %s', ([, members, online, expected]) => {
    const repairs = repairsFor([queue(members, { type: 'stream', online })], nodes(), 3);
    expect(repairs.map(({ action, node }) => `${action} ${node}`)).toEqual(expected);
  });

  test('gains its replica on the broker that has the fewest', () => {
    expect(repairsFor([queue(['a', 'b']), queue(['a', 'b'])], nodes(), 3).map(({ node }) => node)).toEqual(['c', 'd']);
  });
});

test('a broker keeps failing after two failed starts, and its log never blames its data', () => {
  const start = ['starting', 'BOOT FAILED', 'error: wal_checksum_validation_failure', ''];
  expect(failureIn(start)).toBeUndefined();
  expect(failureIn([...start, ...start])).toBe('error: wal_checksum_validation_failure');
});

test('a node that RabbitMQ lists twice counts as one replica', () => {
  const answer = {
    vhost: '/',
    name: 'q',
    type: 'quorum',
    durable: true,
    members: ['a', 'a', 'b'],
    online: ['a', 'a', 'b'],
  };
  const nodes = ['a', 'b', 'c'].map((name) => ({ name, running: true }));
  expect(repairsFor([replicatedQueue().parse(answer)], nodes, 3)).toMatchObject([{ action: 'add', node: 'c' }]);
  expect(strandedQueues([placedQueue().parse(answer)], 'b')).toEqual(['q in /']);
});
