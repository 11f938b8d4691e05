// What shares a reading, and what is applied side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { shared } from '../../src/async.ts';
import { applySteps } from '../../src/engine/apply.ts';
import { planSteps } from '../../src/engine/plan.ts';
import { silence } from '../../src/engine/progress.ts';
import { Run } from '../../src/engine/run.ts';
import { singleHost } from '../../src/project/project.ts';

test('those who ask during a reading share the next, also after one that has failed', async () => {
  let count = 0;
  const read = shared(async () => {
    const own = ++count;
    await sleep(20);
    if (own === 1) throw new Error('The first fails.');
    return own;
  });
  const first = read();
  await sleep(5);
  const later = [read(), read()];
  await expect(first).rejects.toThrow('The first fails.');
  expect([...(await Promise.all(later)), await read()]).toEqual([2, 2, 3]);
});

test('lanes run side by side and each in its order, and a last phase follows every component', async () => {
  const events = [];
  const resource = (name, lane?, milliseconds = 0) => ({
    kind: 'thing',
    name,
    lane,
    observe: async () => ({ action: 'create', perform: () => sleep(milliseconds).then(() => events.push(name)) }),
  });
  const lanes = [
    resource('before'),
    resource('a1', 'a', 100),
    resource('a2', 'a'),
    resource('b', 'b'),
    resource('after'),
  ];
  const phases = [
    { title: 'Lanes', resources: lanes },
    { title: 'Last', isLast: true, resources: [resource('last')] },
  ];
  const components = [
    { name: 'pki', phases: () => phases },
    { name: 'jobs', phases: () => [{ title: 'Next', resources: [resource('next')] }] },
  ];
  const state = { get() {}, entries: () => [], save() {} };
  const run = new Run({ config: singleHost(['dns']).config, components: [], state, progress: silence });
  const made = await applySteps(run, await planSteps(run, components));
  expect(events).toEqual(['before', 'b', 'a1', 'a2', 'after', 'next', 'last']);
  expect(made.map(({ name }) => name)).toEqual(['before', 'a1', 'a2', 'b', 'after', 'next', 'last']);
});
