// Which steps between releases a plan shows, and which it refuses.
import { describe, expect, test } from 'vitest';
import { checkUpgrade } from '../../src/components/rabbitmq/rollout/upgrade.ts';
import { Unavailable } from '../../src/errors.ts';
import { configWith, planOfHost, stateWith } from '../support/offline-plan.ts';

const SECTIONS = {
  consul: (version) => ['consul', { consul: { version } }],
  vault: (version) => ['vault', { vault: { version } }],
  openbao: (version) => ['vault', { vault: { distribution: 'openbao', version } }],
  nomad: (version) => ['nomad', { nomad: { version } }],
};

/** The plan of a host that reports this version of the program, or `data` where only its data is left. */
function stepTo(program, installed, wanted, options = {}) {
  const [component, sections] = SECTIONS[program](wanted);
  const path = `/usr/local/bin/${program === 'openbao' ? 'bao' : program}`;
  return planOfHost(configWith(sections), component, [['update', 'binary', path, installed]], options);
}

describe('an agent', () => {
  test.for([
    ['consul', '1.20.1', '1.22.0'],
    ['consul', '1.21.5', '2.0.3'],
    ['consul', '1.15.9', '1.18.2'],
    ['consul', '2.0.2', '2.0.3'],
    ['vault', '1.11.0', '2.0.4'],
    ['openbao', '2.0.0', '2.7.2'],
    ['nomad', '1.6.5', '1.8.4'],
    ['nomad', '1.10.5', '2.0.4'],
  ])('%s goes from %s to %s, and the plan says so', async ([program, from, to]) => {
    const { changes, obstacles } = await stepTo(program, from, to);
    expect(obstacles).toEqual([]);
    expect(changes).toMatchObject([{ note: `from ${from} to ${to}`, irreversible: true }]);
  });

  test.for([
    ['consul', '2.0.3', '1.22.0', 'cannot go back'],
    ['consul', '2.0.3', '2.0.2', 'cannot go back'],
    ['vault', '2.0.4', '1.21.0', 'cannot go back'],
    ['vault', '1.20.10', '1.20.9', 'cannot go back'],
    ['openbao', '2.7.2', '2.6.2', 'cannot go back'],
    ['nomad', '2.0.5', '2.0.4', 'cannot go back'],
    ['consul', '1.16.0', '1.19.0', 'go to 1.18 first'],
    ['consul', '1.15.9', '1.19.0', 'go to 1.18 first'],
    ['consul', '1.20.1', '2.0.3', 'go to 1.22 first'],
    ['nomad', '1.6.5', '1.9.0', 'go to 1.8 first'],
    ['nomad', '1.9.7', '2.0.4', 'go to 1.11 first'],
  ])('%s from %s to %s is refused, unless it is forced: %s', async ([program, from, to, reason]) => {
    expect((await stepTo(program, from, to)).obstacles).toMatchObject([
      {
        id: 'version.refused',
        message: expect.stringContaining(reason),
        cure: expect.stringMatching(`version to ${from}.*--force-version`),
      },
    ]);
    expect(await stepTo(program, from, to, { forcesVersion: true })).toMatchObject({
      obstacles: [],
      changes: [{ note: `from ${from} to ${to}`, irreversible: true }],
    });
  });

  test('of the same version is no step', async () => {
    const { changes, obstacles } = await stepTo('consul', '2.0.3', '2.0.3+ent');
    expect([changes[0].note, changes[0].irreversible, obstacles]).toEqual([undefined, undefined, []]);
  });

  test('is not put back over the data that a newer one left', async () => {
    const state = stateWith({ 'public/versions/bao': '2.7.2' });
    expect((await stepTo('openbao', 'data', '2.6.2', { state })).obstacles).toMatchObject([
      { message: expect.stringContaining('cannot go back from 2.7.2 to 2.6.2') },
    ]);
  });
});

describe('the brokers, whose version is that of their image while they cannot be asked', () => {
  function step(from, to, forcesVersion = false) {
    const config = configWith({ rabbitmq: { image: `rabbitmq:${to}` } });
    const refuse = () => Promise.reject(new Unavailable('down'));
    const run = { config, stack: { config }, forcesVersion, once: refuse, onceItWorks: refuse };
    return checkUpgrade(run, config.rabbitmq, `rabbitmq:${from}`);
  }

  test.for([
    ['4.2.9', '4.3.5', true],
    ['3.13.7', '4.2.9', true],
    ['4.3.5', '4.3.6', false],
  ])('go from %s to %s', async ([from, to, isNewSeries]) => {
    expect(await step(from, to)).toEqual({ note: `from ${from} to ${to}`, isNewSeries });
  });

  test.for([
    ['4.3.5', '4.2.9', 'cannot go back'],
    ['4.3.6', '4.3.5', 'cannot go back'],
    ['4.0.5', '4.3.5', 'go to 4.2 first'],
  ])('from %s to %s are refused, unless it is forced: %s', async ([from, to, reason]) => {
    await expect(step(from, to)).rejects.toMatchObject({
      message: expect.stringContaining(reason),
      cure: expect.stringContaining('--force-version'),
    });
    expect(await step(from, to, true)).toMatchObject({ note: `from ${from} to ${to}` });
  });

  test('are refused a tag that tells no version', async () => {
    await expect(step('4.3.5', 'management')).rejects.toThrow('the upgrade cannot be checked');
  });
});
