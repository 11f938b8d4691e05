// The one way to wait, and the timeout that sets it.
import { expect, test } from 'vitest';
import { singleHost } from '../../src/project/project.ts';
import { timeoutSeconds } from '../../src/operations/session/timeout.ts';
import { silence } from '../../src/engine/progress.ts';
import { Run } from '../../src/engine/run.ts';
import { verifyComponents } from '../../src/engine/verify.ts';
import { Failure, Unavailable, UsageFailure } from '../../src/errors.ts';

function runWith(timeout) {
  const state = { get() {}, entries: () => [] };
  return new Run({ config: singleHost(['dns']).config, components: [], state, progress: silence, timeout });
}

const never = async () => Promise.reject(new Unavailable('It has no leader.', 'Read its log.'));

test.for([
  ['90s', 90],
  ['1h30m', 5400],
  ['1d', 86_400],
  [45, 45],
  [undefined, undefined],
])('the timeout %j is %j seconds', ([given, seconds]) => expect(timeoutSeconds(given)).toBe(seconds));

test.for(['', '90', '0s', '-5s', '1.5m', '5 m', '500ms', '25h', 0, -1, Number.NaN, Infinity, null])(
  'the timeout %j is refused',
  (given) => expect(() => timeoutSeconds(given)).toThrow(UsageFailure),
);

test.for(['glance', 'brief', 'usual', 'long'])('a %s wait ends at the timeout, and says what it saw', async (limit) => {
  await expect(runWith(0.1).waitFor('Consul', never, { limit })).rejects.toMatchObject({
    message: 'Waited 0.1 s for Consul. It has no leader.',
    cure: 'Read its log.',
  });
});

test('a wait looks again only while the service is unavailable', async () => {
  let looks = 0;
  const look = async () => (++looks < 3 ? never() : Promise.reject(new Failure('Refused.')));
  await expect(runWith().waitFor('Consul', look)).rejects.toThrow(/^Refused/);
  expect(looks).toBe(3);
});

test('an abort ends the waits of its work, and no later one', async () => {
  const run = runWith(0.1);
  const signal = AbortSignal.abort(new Failure('The disk is full.'));
  await expect(run.givingUpOn(signal, () => run.waitFor('Consul', never))).rejects.toThrow('The disk is full.');
  await expect(run.waitFor('Consul', never)).rejects.toThrow('Waited');
});

test('a check that fails is tried again until the timeout, and reports what it found last', async () => {
  let probes = 0;
  const probe = async () => ({ was: `probe ${++probes}`, cure: '' });
  const checks = () => [{ id: 'dns.name', subject: 'node1', should: 'it should resolve', probe }];
  const [result] = await verifyComponents(runWith(0.3), [{ name: 'dns', checks }], { patience: 'long' });
  expect(probes).toBeGreaterThan(1);
  expect(result).toMatchObject({ status: 'failed', was: `probe ${probes}` });
});
