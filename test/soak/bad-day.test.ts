// The bad days that end only when a deadline does.
import { beforeAll, expect, test } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { writeConfig } from '../../lab/stack.ts';
import { expectFailure, holdAptLock, waitingApply } from '../support/bad-day.ts';
import { describeLab, useLab } from '../support/lab.ts';

describeLab('a long bad day', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });
  const apply = (...args) => lab().warrenctl(['apply', '--yes', ...args]);

  beforeAll(async () => {
    const { consul } = await labPrograms();
    const sections = { consul: { version: consul.version, binary: consul.path }, dns: { method: 'iptables' } };
    await writeConfig(lab(), { node1: ['server'] }, sections);
  });

  test('the lock of a run whose link was cut goes after a minute', async () => {
    const host = lab().host('node1');
    const { run } = await waitingApply(lab());
    await host.isolate();
    // ssh gives up on the link by itself. The host hears nothing of that, and keeps the session.
    run.stdin.end('y\n');
    expectFailure(await run, /node1: (the connection was lost|it cannot be reached)/, /Run again|that it is up/);
    await host.rejoin();
    const outcome = async () => {
      const { exitCode, stderr } = await apply('consul');
      return exitCode === 0 ? 'applied' : stderr;
    };
    await expect.poll(outcome, { timeout: 120_000 }).toBe('applied');
  });

  test('a package lock that stays held is named', async () => {
    const { release } = await holdAptLock(lab(), 'node1');
    const result = await apply('dns').finally(release);
    expectFailure(result, /node1: another program holds the package lock.*Waited 120 s/s, /Let it finish/);
    expect(await apply('dns')).toMatchObject({ exitCode: 0 });
  });
});
