// Where brokers are placed, which may go, and when a deployment goes on or back.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { refusalByCluster, refusalByJob, strandedQueues } from '../../src/components/rabbitmq/cluster/removal-rules.ts';
import { nextMove, wayBack } from '../../src/components/rabbitmq/rollout/deployment-rules.ts';
import { decideHosts } from '../../src/components/rabbitmq/job/placement-rules.ts';
import { Failure } from '../../src/errors.ts';

const NAMES = [...'abcde'];

describe('placement', () => {
  function place(section, candidates, current, more = {}) {
    try {
      const observed = {
        candidates: [...candidates],
        current: [...current],
        isExternal: false,
        isStopped: false,
        ...more,
      };
      return decideHosts(section, observed).join('');
    } catch (error) {
      if (error instanceof Failure) return error;
      throw error;
    }
  }

  test.each([
    [{}, 'abcd', '', {}, 'abc'],
    [{}, 'a', '', {}, 'a'],
    [{}, 'abcd', 'd', {}, 'dab'],
    [{}, 'abcde', 'bcde', {}, 'bcde'],
    [{ nodes: 2 }, 'abc', 'c', {}, 'ca'],
    [{ hosts: ['c', 'a'] }, 'abc', '', {}, 'ca'],
    [{}, 'ab', 'abc', { isExternal: true }, 'abc'],
    [{ nodes: 1 }, 'abc', 'abc', { isStopped: true }, 'a'],
  ])('%j among %j, with brokers on %j and %j, gives %s', (section, candidates, current, more, hosts) => {
    expect(place(section, candidates, current, more)).toBe(hosts);
  });

  test.each([
    [{ nodes: 2 }, 'abc', 'abc', /on c would be taken away/],
    [{}, 'ab', 'abc', /on c would be taken away/],
    [{ hosts: ['a', 'b', 'd'] }, 'abcd', 'abc', /on c would be taken away/],
    [{ nodes: 3 }, 'ab', '', /It takes 3/],
    [{ hosts: ['e'] }, 'ab', '', /rabbitmq.hosts names e/],
  ])('%j among %j, with brokers on %j, is refused', (section, candidates, current, message) => {
    expect(place(section, candidates, current).message).toMatch(message);
  });

  test('never drops a running broker, uses a host twice or picks one that is unfit, and is stable', () => {
    const some = fc.shuffledSubarray(NAMES);
    const section = fc.record({ nodes: fc.integer({ min: 1, max: 5 }), hosts: some }, { requiredKeys: [] });
    const holds = (wanted, candidates, current, isExternal) => {
      const hosts = place(wanted, candidates, current, { isExternal });
      fc.pre(!(hosts instanceof Failure));
      expect([...hosts]).toEqual(expect.arrayContaining(current));
      expect(new Set(hosts).size).toBe(hosts.length);
      expect([...candidates, ...current]).toEqual(expect.arrayContaining([...hosts]));
      expect(place(wanted, candidates, hosts, { isExternal })).toBe(hosts);
    };
    fc.assert(fc.property(section, some, some, fc.boolean(), holds));
  });
});

describe('removing a broker', () => {
  test.each([
    ['a classic queue on it', { node: 'a' }, true],
    ['a classic queue elsewhere', { node: 'b' }, false],
    ['a transient queue on it', { node: 'a', durable: false }, false],
    ['a quorum queue of one', { members: ['a'] }, true],
    ['a quorum queue of two', { node: 'b', members: ['a', 'b'] }, true],
    ['a quorum queue of three that it leads', { node: 'a', members: ['a', 'b', 'c'] }, false],
  ])('strands %s', (_, queue, isStranded) => {
    expect(strandedQueues([{ name: 'q', vhost: '/', durable: true, ...queue }], 'a')).toEqual(
      isStranded ? ['q in /'] : [],
    );
  });

  test('strands exactly the durable queues that it leaves without a majority', () => {
    fc.assert(
      fc.property(fc.subarray(NAMES, { minLength: 1 }), (members) => {
        const keepsMajority = members.filter((name) => name !== 'a').length * 2 > members.length;
        expect(strandedQueues([{ name: 'q', vhost: '/', durable: true, members }], 'a')).toHaveLength(
          keepsMajority ? 0 : 1,
        );
      }),
    );
  });

  test.each([
    [{ staying: ['b'] }, /no majority/],
    [{ isChanging: true }, /under way/],
    [{ isChanging: true, isAlive: false }, /^$/],
    [{ down: ['b'], isAlive: false }, /also without b/],
    [{ stranded: [...'1234567'] }, /1, 2, 3, 4, 5, and 2 more/],
    [{ stranded: ['q'], isAlive: false }, /^$/],
    [{}, /^$/],
  ])('with %j', (more, reason) => {
    const observed = { staying: ['b', 'c'], isAlive: true, isChanging: false, down: [], stranded: [], ...more };
    expect((refusalByJob(observed) ?? refusalByCluster(observed))?.reason ?? '').toMatch(reason);
  });
});

describe('a deployment', () => {
  const jobOf = (Version, hosts = 'a,b,c', image = 'rabbitmq:4.3.5') => ({
    Version,
    TaskGroups: [
      {
        Count: hosts.split(',').length,
        Tasks: [{ Config: { image } }],
        Constraints: [{ LTarget: '${node.unique.name}', RTarget: hosts }],
      },
    ],
  });
  const broker = (ID, JobVersion, { State = 'running', Restarts = 0, Healthy = JobVersion === 1, ...more } = {}) => ({
    ID,
    NodeName: ID,
    JobVersion,
    DesiredStatus: 'run',
    ClientStatus: 'running',
    DeploymentStatus: { Healthy },
    TaskStates: { rabbitmq: { State, Restarts } },
    ...more,
  });
  const rolling = (first = {}) => [broker('a', 2, first), broker('b', 1), broker('c', 1)];
  const move = ({ live = rolling(), Status = 'running', ...more }) =>
    nextMove({
      job: jobOf(2),
      deployment: { Status, StatusDescription: 'by hand' },
      live,
      own: live.filter(({ JobVersion }) => JobVersion === 2),
      restartsBefore: new Map(),
      secondsWaited: 10,
      secondsUnmended: 10,
      secondsSteady: 10,
      trouble: null,
      ...more,
    });

  test.each([
    ['is whole and steady', {}, { kind: 'go on', healthy: ['a'] }],
    ['has not been looked at', { trouble: undefined }, { kind: 'ask', about: 'trouble' }],
    ['cannot spare a broker', { trouble: 'a quorum depends on b' }, { kind: 'wait', reason: 'a quorum depends on b' }],
    ['has only just become whole', { secondsSteady: 1 }, { kind: 'wait', isSteady: true }],
    [
      'stops no further broker',
      { secondsSteady: 0, live: NAMES.slice(0, 3).map((id) => broker(id, 2)) },
      { kind: 'go on' },
    ],
    ['has a broker that starts', { live: rolling({ State: 'pending' }) }, { kind: 'wait' }],
    ['has a broker that restarted once', { live: rolling({ Restarts: 1 }) }, { kind: 'go on' }],
    ['has a broker that restarted twice', { live: rolling({ Restarts: 2 }) }, { kind: 'broker failed' }],
    [
      'had those restarts before',
      { live: rolling({ Restarts: 2 }), restartsBefore: new Map([['a', 2]]) },
      { kind: 'go on' },
    ],
    ['has a failed broker', { live: rolling({ ClientStatus: 'failed' }) }, { kind: 'broker failed' }],
    ['lacks a broker', { live: rolling().slice(1) }, { kind: 'ask', about: 'unplaced' }],
    ['has had no place briefly', { live: rolling().slice(1), unplaced: 'memory' }, { kind: 'wait' }],
    [
      'has had no place for long',
      { live: rolling().slice(1), unplaced: 'memory', secondsWaited: 46 },
      { kind: 'give up' },
    ],
    ['has waited for long without a mend', { secondsUnmended: 21 }, { kind: 'mend' }],
    ['was failed by hand', { Status: 'failed' }, { kind: 'give up' }],
    ['has ended well', { Status: 'successful' }, { kind: 'done' }],
  ])('that %s', (_, observed, expected) => {
    expect(move(observed)).toMatchObject(expected);
  });

  const anyBroker = fc.record({
    version: fc.constantFrom(1, 2),
    State: fc.constantFrom('running', 'running', 'running', 'pending', 'dead'),
    Restarts: fc.nat(2),
    Healthy: fc.boolean(),
  });
  const anyLive = fc
    .array(anyBroker, { minLength: 2, maxLength: 3 })
    .map((all) => all.map(({ version, ...rest }, index) => broker(NAMES[index], version, rest)));

  test('goes on only with every broker running in a cluster that was seen whole, and steady if another will stop', () => {
    const observed = fc.record({
      live: anyLive,
      Status: fc.constantFrom('running', 'running', 'failed', 'cancelled'),
      trouble: fc.constantFrom(undefined, null, null, 'split'),
      secondsSteady: fc.nat(9),
    });
    let wentOn = 0;
    const holds = (seen) => {
      if (move(seen).kind !== 'go on') return;
      wentOn++;
      expect([seen.Status, seen.trouble]).toEqual(['running', null]);
      expect(seen.live.map(({ TaskStates }) => TaskStates.rabbitmq.State)).toEqual(['running', 'running', 'running']);
      if (seen.live.some(({ JobVersion }) => JobVersion === 1)) expect(seen.secondsSteady).toBeGreaterThanOrEqual(3);
    };
    fc.assert(fc.property(observed, holds), { numRuns: 5000 });
    expect(wentOn).toBeGreaterThan(0);
  });

  test.each([
    ['whose first broker fails', jobOf(1), rolling(), 1],
    [
      'whose second broker fails',
      jobOf(1),
      [broker('a', 2, { Healthy: true }), broker('b', 2), broker('c', 1)],
      undefined,
    ],
    ['that adds a broker', jobOf(1, 'a,b'), rolling(), undefined],
    ['to a new series', jobOf(1, 'a,b,c', 'rabbitmq:4.2.9'), rolling(), undefined],
    ['within its series', jobOf(1, 'a,b,c', 'rabbitmq:4.3.1'), rolling(), 1],
    ['of a job that never worked', undefined, rolling(), undefined],
    ['of the version that worked', jobOf(2), rolling(), undefined],
  ])('%s goes back to', (_, stable, live, version) => {
    expect(wayBack(jobOf(2), stable, live)).toBe(version);
  });

  test('goes back exactly while no broker of the new version has been called healthy', () => {
    fc.assert(
      fc.property(anyLive, (live) => {
        const hasSpread = live.some(({ JobVersion, DeploymentStatus }) => JobVersion === 2 && DeploymentStatus.Healthy);
        expect(wayBack(jobOf(2), jobOf(1), live)).toBe(hasSpread ? undefined : 1);
      }),
    );
  });
});
