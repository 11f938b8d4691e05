import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openLink } from '../../lab/link.ts';
import { labSections, writeConfig } from '../../lab/stack.ts';
import { packageRoot } from '../../src/package.ts';
import { describeLab, useLab } from '../support/lab.ts';

/** The lock's heartbeat, of one line, goes by the clock and waits for nothing, so it is not counted. */
function roundTrips(log) {
  return [...log.matchAll(/node1: round trip with (\d+) lines/g)].filter(([, lines]) => lines !== '1').length;
}

describeLab('round trips to a host', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });

  async function applyFiles(count) {
    const args = ['--import', 'tsx', 'test/support/apply-files.ts', join(lab().directory, 'warren.yaml'), `${count}`];
    const result = await lab().exec(process.execPath, args, { cwd: packageRoot });
    expect(result).toMatchObject({ exitCode: 0 });
    return { changes: Number(result.stdout), trips: roundTrips(result.stderr) };
  }

  test('are as many for 200 resources as for 2: facts with the lock, read, and one to change', async () => {
    await writeConfig(lab(), { node1: [] }, {});
    expect(await applyFiles(1)).toEqual({ changes: 2, trips: 3 });
    expect(await applyFiles(100)).toEqual({ changes: 200, trips: 3 });
    expect(await applyFiles(100)).toEqual({ changes: 0, trips: 2 });
  });

  test('are compressed, unless the host is a server', async () => {
    const link = await openLink(lab(), { milliseconds: 0, megabits: 0 });
    onTestFinished(link.close);
    async function bytesWith(roles) {
      await writeConfig(lab(), { node1: roles }, {});
      const before = await link.sent();
      await applyFiles(100);
      return (await link.sent()) - before;
    }
    expect(await bytesWith([])).toBeLessThan((await bytesWith(['server'])) / 2);
  });

  test('are two for a plan, whatever its components, and only --verbose shows them', async () => {
    const { consul, dns } = await labSections();
    await writeConfig(lab(), { node1: ['server'] }, { consul, dns });
    for (const components of [['dns'], ['consul', 'dns']]) {
      const result = await lab().warrenctl(['plan', '--verbose', ...components]);
      expect(result).toMatchObject({ exitCode: 0 });
      expect(roundTrips(result.stderr)).toBe(2);
    }
    expect((await lab().warrenctl(['plan', '--check'])).exitCode).toBe(3);
    expect((await lab().warrenctl(['plan'])).stderr).not.toMatch(/node1: /);
  });

  test('all go through one ssh process, the API calls and DNS questions of the checks too', async () => {
    const { directory } = lab();
    await lab().warrenctl(['apply', '--yes'], { reject: true });
    writeFileSync(join(directory, 'ssh'), `#!/bin/sh\necho started >>${directory}/ssh.log\nexec /usr/bin/ssh "$@"\n`, {
      mode: 0o755,
    });
    const env = { PATH: `${directory}:${process.env.PATH}` };
    expect((await lab().warrenctl(['apply', '--yes'], { env })).stdout).toMatch(
      /^Nothing to change.\n\d+ checks passed/,
    );
    expect(readFileSync(join(directory, 'ssh.log'), 'utf8')).toBe('started\n');
  });
});
