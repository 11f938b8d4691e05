// The loop itself, with a mender whose looks are scripted.
import { expect, test } from 'vitest';
import { judge, mend, planned } from '../../src/engine/loop/loop.ts';
import { silence } from '../../src/engine/progress.ts';
import { waitUntil } from '../../src/engine/wait.ts';
import { Unavailable } from '../../src/errors.ts';

const run = { progress: silence, waitFor: (what, look) => waitUntil(what, look, 0.5) };
const step = (id, more = {}) => ({ id, host: id[0], changes: [{ action: 'do', kind: 'step', name: id }], ...more });
const cause = { host: 'a', message: 'It is down.', cure: 'Start it.' };

/** Each look gives the next decision, and the last one from then on. */
function scripted(decisions, act = () => {}) {
  const log = [];
  const mender = {
    goal: 'all to be well',
    observe: async () => (log.push('look'), decisions.length > 1 ? decisions.shift() : decisions[0]),
    decide: (seen) => ({ rules: [], steps: [], refusals: [], causes: [], ...seen }),
    act: async (_, { id }) => (log.push(id), act(id)),
  };
  return { mender, log };
}

test('it looks again before it turns to another host, and does what that look shows', async () => {
  const { mender, log } = scripted([{ steps: [step('a1'), step('b1'), step('a2')] }, { steps: [step('c1')] }, {}]);
  await mend(run, mender, 'well');
  expect(log.join(' ')).toBe('look a1 a2 look c1 look');
});

test('a host whose step has failed is finished first, whatever else the next look shows', async () => {
  let failures = 1;
  const { mender, log } = scripted([{ steps: [step('a1')] }, { steps: [step('b1'), step('a1')] }], () => {
    if (failures-- > 0) throw new Unavailable('Not now.');
  });
  await mend(run, mender, 'mended');
  expect(log.join(' ')).toBe('look a1 look a1 look b1 look');
});

test('a refusal ends it before any step, and so does the plan', async () => {
  const { mender, log } = scripted([{ steps: [step('b1')], refusals: [cause] }]);
  await expect(mend(run, mender, 'mended')).rejects.toMatchObject({ message: 'It is down.', cure: 'Start it.' });
  const first = await judge(run, mender);
  expect(() => planned(first, () => [])).toThrow('It is down.');
  expect(log).not.toContain('b1');
});

test('a step that waits is not taken if the fault passes, and the next waits its own time', async () => {
  const steps = ['a1', 'b1'].map((id) => step(id, { afterSeconds: 0.2 }));
  const passing = scripted([{ steps }, {}, { steps }]);
  expect(await mend(run, passing.mender, 'well')).toEqual([]);
  const times = [];
  const decisions = [{ steps }];
  const lasting = scripted(decisions, () => times.push(Date.now()) === 2 && decisions.splice(0, 1, {}));
  expect(await mend(run, lasting.mender, 'well')).toHaveLength(2);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(200);
});

test('a step that does not help ends in the wait, which says what it last saw', async () => {
  const { mender } = scripted([{ steps: [step('a1')], causes: [cause] }]);
  await expect(mend(run, mender, 'well')).rejects.toThrow('for all to be well. It is down.');
});
