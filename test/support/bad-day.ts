import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'vitest';
import type { Lab, LabProcess } from '../../lab/lab.ts';

/** A failure says why and what to do, and shows no stack trace. */
export function expectFailure({ exitCode, stderr }, cause: RegExp, cure: RegExp) {
  expect(stderr).toMatch(cause);
  expect(stderr).toMatch(cure);
  expect(stderr).not.toMatch(/Unexpected|^\s+at .*:\d+/m);
  expect(exitCode).toBe(1);
}

/** The ids of this machine's processes whose command line holds the text. */
export function processesNaming(text: string) {
  return readdirSync('/proc').filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(text);
    } catch {
      return false;
    }
  });
}

export async function untilItSays(run: LabProcess, text: string) {
  let said = '';
  run.stderr.on('data', (chunk) => (said += chunk));
  await expect.poll(() => said, { timeout: 90_000, interval: 50 }).toContain(text);
}

/** An apply that holds its locks and waits at its question, as an operator's does. Resolves once it waits. */
export async function waitingApply(lab: Lab, env = {}) {
  const asIfOnTerminal = 'data:text/javascript,process.stdin.isTTY=process.stderr.isTTY=true';
  const run = lab.warrenctl(['apply'], {
    env: { NODE_OPTIONS: `--import=${asIfOnTerminal}`, TERM: 'dumb', ...env },
    // Its own process group, so that a test can signal all of it, as Ctrl-C does.
    detached: true,
  });
  await untilItSays(run, '[y/N]');
  return { run };
}

/** Has a real apt-get hold the package lock until `release` is called. */
export async function holdAptLock(lab: Lab, name: string) {
  const host = lab.host(name);
  const hook = 'touch /run/held; while [ -e /run/held ]; do sleep 0.1; done';
  const apt = host.run(`apt-get update && apt-get install -y -o 'DPkg::Pre-Invoke::=${hook}' unzip`);
  await expect.poll(async () => (await host.run('test -e /run/held')).exitCode, { timeout: 60_000 }).toBe(0);
  return { release: () => host.run('rm /run/held').then(() => apt) };
}
