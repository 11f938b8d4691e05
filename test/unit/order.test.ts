// What runs at the same time: the steps of a first install, and the hosts of a rollout.
import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { selectComponents } from '../../src/components/index.ts';
import { loadConfig } from '../../src/project/load.ts';
import { Schedule, waitsFor } from '../../src/engine/order.ts';
import { inWaves } from '../../src/engine/rollout-rules.ts';
import { offlineStack } from '../../src/engine/stack.ts';
import { describeTransfer } from '../../src/engine/supply/spread.ts';
import fc from 'fast-check';

const config = { ...(await loadConfig(['examples/cluster.yaml'])), firewall: 'ufw' as const };
const steps = selectComponents(config).flatMap((component) =>
  component.phases(offlineStack(config)).map((phase) => ({ component, phase })),
);
const titled = (title) => steps.find(({ phase }) => phase.title === title)!;
const before = (step) => waitsFor(steps, step).flatMap((each) => [each.phase.title, ...before(each)]);

test('each milestone names a phase that comes earlier', () => {
  for (const [index, { phase }] of steps.entries()) {
    const known = steps
      .slice(0, index)
      .flatMap(({ component: { name }, phase: { title } }) => [name, `${name}: ${title}`]);
    expect(known, phase.title).toEqual(expect.arrayContaining(phase.after ?? []));
  }
});

test.for([
  ['Vault servers', ['Firewall for vault'], ['Consul servers', 'DNS']],
  ['Vault in Consul', ['Consul access', 'Vault access'], ['DNS']],
  ['Docker', ['DNS for containers'], ['Vault servers', 'Consul access']],
  ["The brokers' image", ['Docker'], ['Vault servers', 'Nomad servers']],
  ['Nomad servers', ['Docker', 'PKI', 'Vault in Consul', 'Consul clients', "Nomad's tokens"], []],
  ['RabbitMQ', ['Trust in the CA', 'Nomad clients', "The brokers' image"], []],
] as const)('%s waits for %j, and not for %j', ([title, needed, needless]) => {
  const earlier = before(titled(title));
  expect([needed.filter((each) => !earlier.includes(each)), needless.filter((each) => earlier.includes(each))]).toEqual(
    [[], []],
  );
});

test('after a failure nothing starts, and what is under way finishes first', async () => {
  const [schedule, log] = [new Schedule(), [] as string[]];
  const slow = schedule.add([], () => turn().then(() => log.push('under way')));
  schedule.add([], () => Promise.reject(new Error('first')));
  schedule.add([slow], async () => log.push('too late'));
  await expect(schedule.finish()).rejects.toThrow('first');
  expect(log).toEqual(['under way']);
});

test('in a rollout one host goes first, those with a quorum go alone, and the rest in at most four batches', () => {
  fc.assert(
    fc.property(fc.array(fc.boolean(), { maxLength: 60 }), (holds) => {
      const waves = inWaves([...holds.keys()], (host) => holds[host]!);
      expect(waves.flat().sort((a, b) => a - b)).toEqual([...holds.keys()]);
      expect(waves[0]?.length ?? 1).toBe(1);
      expect(waves.filter((wave) => wave.some((host) => holds[host]))).toEqual(
        [...holds.keys()].filter((host) => holds[host]).map((host) => [host]),
      );
      expect(waves.filter((wave) => !holds[wave[0]!]).length).toBeLessThanOrEqual(5);
    }),
  );
});

test('a transfer shows its bytes, its rate and the time left', () => {
  expect(describeTransfer(20e6, 50e6, 2)).toBe('20.0 MB of 50.0 MB, 10.0 MB/s, 3 s left');
});
