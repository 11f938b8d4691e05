import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decideLeaders } from '../../src/components/vault/mend-rules.ts';
import { causeOf, causesOn, rootCauses } from '../../src/engine/diagnosis/rules.ts';
import { hasLostQuorum, survivorsOf } from '../../src/engine/membership/fates.ts';
import { belongsTo, decideAgents, peersOf } from '../../src/engine/membership/rules.ts';

const [HERE, THERE] = ['192.0.2.1', '192.0.2.9'];
const LISTS = ['gossip member', 'raft peer'];
const ROSTER = { kind: 'server', folder: '/data', gossips: true, isServer: true, lists: LISTS };
const seen = (more = {}) => ({
  ...ROSTER,
  name: 'a',
  address: HERE,
  data: { state: 'whole', id: 'one' },
  isUp: true,
  ...more,
});
const stepsFor = (agent, entries, more = {}) =>
  decideAgents({ stage: 'before', stopped: {}, withoutVote: [], agents: [{ ...agent, entries }], ...more }).steps;
const whyRebuilt = (steps) => steps.find((step) => step.do === 'rebuild')?.changes[0].note.split(';')[0];
const actions = (steps) => steps.map((step) => step.do);
const listed = (more = {}) =>
  LISTS.map((list) => ({ list, host: 'a', id: 'one', address: HERE, isWell: true, ...more }));

describe('a server', () => {
  test.for([
    ['that is well', seen(), listed(), undefined, 0],
    ['that is new', seen({ data: { state: 'none' }, isUp: false }), [], undefined, 0],
    ['that was a client', seen({ data: { state: 'partial', id: 'one' } }), listed().slice(0, 1), undefined, 0],
    ['that is reinstalled', seen({ data: { state: 'none' }, isUp: false }), listed(), undefined, 2],
    ['that is wiped as it runs', seen({ data: { state: 'none' } }), listed(), 'its data is gone', 2],
    [
      'that has lost its raft',
      seen({ data: { state: 'partial', id: 'one' } }),
      listed(),
      'part of its data is gone',
      2,
    ],
    [
      'whose data is damaged',
      seen({ damage: { isInCache: false, words: 'bad' } }),
      listed(),
      'its data is damaged: bad',
      2,
    ],
    [
      'whose only file is empty',
      seen({ data: { state: 'none' }, isUp: false, damage: { isInCache: false, words: 'bad' } }),
      [],
      'its data is damaged: bad',
      0,
    ],
    ['that has moved', seen({ former: THERE }), listed({ address: THERE }), `its address was ${THERE}`, 2],
    ['that has moved, and been dropped', seen({ former: THERE }), [], `its address was ${THERE}`, 0],
    ['that has moved, and been rebuilt for it', seen({ former: THERE, isRebuilt: true }), [], undefined, 0],
    ['that advertises an address of its own', seen(), listed({ address: THERE }), undefined, 0],
    ['that has come back with another id', seen(), listed({ id: 'old' }), undefined, 2],
  ])('%s', ([, member, entries, rebuild, dropped]) => {
    const steps = stepsFor(member, entries);
    expect([whyRebuilt(steps), steps.filter((step) => step.do === 'drop').length]).toEqual([rebuild, dropped]);
  });

  test("never takes another host's entry for its own", () => {
    expect(listed({ host: 'b' }).filter((entry) => belongsTo(seen(), entry))).toEqual([]);
  });

  test('without gossip is rebuilt once its cluster has dropped it, but not twice, and not without a leader to say so', () => {
    const vault = { gossips: false, lists: ['raft peer'] };
    expect(whyRebuilt(stepsFor(seen(vault), []))).toBe('the cluster no longer lists it');
    expect(stepsFor(seen({ ...vault, isRebuilt: true }), [], { stage: 'after' })).toEqual([]);
    expect(stepsFor(seen(vault), undefined)).toEqual([]);
  });

  test('whose cache is damaged keeps its data and its place', () => {
    const member = seen({ isUp: false, damage: { isInCache: true, words: 'bad' } });
    expect(actions(stepsFor(member, listed()))).toEqual(['repair', 'start']);
  });

  test.for([
    ['before', false, []],
    ['before', true, ['start']],
    ['after', false, ['start']],
  ])(
    'that was emptied %s its files are right, with a trial: %s, loses its place and then gets %j',
    ([stage, isTried, then]) => {
      const member = seen({ data: { state: 'none' }, isUp: false, isRebuilt: true });
      expect(actions(stepsFor(member, listed(), { stage, stopped: { a: { isTried } } }))).toEqual([
        'drop',
        'drop',
        ...then,
      ]);
    },
  );

  test('is not touched while the quorum is lost', () => {
    const fates = { a: 'damaged', b: 'empty', c: 'whole' };
    expect(stepsFor(seen({ data: { state: 'partial' } }), undefined, { fates })).toEqual([]);
  });
});

describe('a quorum', () => {
  const fates = fc.array(fc.constantFrom('whole', 'moved', 'empty', 'damaged', 'silent', 'dropped'), {
    minLength: 1,
    maxLength: 7,
  });

  test('is lost unless more than half are whole, or all are empty', () => {
    fc.assert(
      fc.property(fates, (all) => {
        const isKept = all.filter((fate) => fate === 'whole').length * 2 > all.length;
        expect(hasLostQuorum(all)).toBe(!isKept && all.some((fate) => fate !== 'empty'));
      }),
    );
  });

  test('is recovered only from servers that have their data', () => {
    expect(survivorsOf({ a: 'empty', b: 'moved', c: 'damaged', d: 'whole', e: 'silent' })).toEqual(['b', 'd']);
  });
});

describe('the cause', () => {
  const service = { component: 'consul', name: 'consul', isUp: true, isFailing: false, log: [], data: ['whole'] };
  const host = (more = {}, own = {}) => ({
    name: 'a',
    hasRecords: true,
    clockSkew: 0,
    availableMiB: 900,
    disks: [{ mount: '/', freeMiB: 900, options: ['rw'] }],
    services: [{ ...service, ...own }],
    ...more,
  });
  const failing = (...log) => ({ isUp: false, isFailing: true, log });

  test.for([
    [[], host()],
    [['host.bare'], host({ hasRecords: false }, { isUp: false })],
    [['disk.full'], host({ disks: [{ mount: '/', freeMiB: 0, options: [] }] }, failing('no space left'))],
    [['disk.read-only'], host({ disks: [{ mount: '/', freeMiB: 900, options: ['ro'] }] })],
    [['memory.low'], host({ availableMiB: 10 })],
    [['memory.killed'], host({}, failing("consul.service: Failed with result 'oom-kill'."))],
    [['clock.wrong'], host({ clockSkew: -600 })],
    [['service.stopped'], host({}, { isUp: false })],
    [['service.failing'], host({}, failing('Error: bind: address already in use'))],
    [['service.failing'], host({}, failing('Error: invalid database'))],
    [['data.damaged'], host({}, { ...failing('Error: no idea'), damage: 'Error: no idea' })],
    [['data.missing'], host({}, { data: ['partial'] })],
  ])('is %j', ([ids, look]) => {
    expect(causesOn(look).map(({ id }) => id)).toEqual(ids);
  });

  test('on one host explains a check of the cluster, but no wrong setting on another host', () => {
    const causes = [{ id: 'service.stopped', host: 'a', component: 'consul' }];
    expect(causeOf({ component: 'nomad', subject: 'nomad' }, causes, ['a', 'b'])).toBe(causes[0]);
    expect(causeOf({ component: 'consul', subject: 'b' }, causes, ['a', 'b'])).toBeUndefined();
  });

  test('of a whole host stands for those of its services', () => {
    const disk = { id: 'disk.full', host: 'a' };
    expect(rootCauses([disk, { id: 'service.failing', host: 'a', component: 'rabbitmq' }])).toEqual([disk]);
  });
});

test('a raft peer that has no name yet is known by its address, and one that has a name by that alone', () => {
  const count = (more) => peersOf(seen(), listed(more)).length;
  expect([{}, { host: undefined }, { address: THERE }].map(count)).toEqual([1, 1, 1]);
  expect([{ host: 'b' }, { host: undefined, address: THERE }].map(count)).toEqual([0, 0]);
});

test('a server that only raft lacks is not restarted before its leader has had a minute to take it back', () => {
  const patience = (entries) => stepsFor(seen(), entries).map(({ afterSeconds }) => afterSeconds);
  expect([listed().slice(0, 1), [], listed()].map(patience)).toEqual([[75], [20], []]);
});

test('a client whose cluster waits for a report is prompted, and one of an earlier life is only dropped', () => {
  const client = seen({ isServer: false, lists: ['node'] });
  const unreported = { id: 'task', name: 'web', namespace: 'default' };
  const entry = { list: 'node', host: 'a', id: 'one', isWell: false, unreported };
  expect(stepsFor(client, [entry])).toMatchObject([
    { do: 'prompt', task: unreported },
    { do: 'restart', afterSeconds: 20 },
  ]);
  expect(actions(stepsFor(client, [{ ...entry, id: 'old' }]))).toEqual(['drop', 'restart']);
});

test.for([
  [
    'all follow one',
    [
      [true, 'a'],
      [false, 'a'],
      [false, 'a'],
    ],
    [],
  ],
  [
    'two lead, and the standby follows one',
    [
      [true, 'a'],
      [true, 'b'],
      [false, 'b'],
    ],
    ['a'],
  ],
  ['two lead, and the standby is silent', [[true, 'a'], [true, 'b'], []], []],
  [
    'one leads, and the standbys have yet to hear',
    [
      [true, 'a'],
      [false, 'c'],
      [false, ''],
    ],
    [],
  ],
])("Vault's servers: %s", ([, views, restarted]) => {
  const all = views.map(([isSelf, address], index) => ({ host: 'abc'[index], isSelf, address }));
  expect(decideLeaders(all).steps.map(({ host }) => host)).toEqual(restarted);
});
