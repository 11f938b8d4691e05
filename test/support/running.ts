import { expect } from 'vitest';

/** The output of a command that must succeed. */
export async function succeeds(command, what = '') {
  const { stdout, stderr, exitCode } = await command;
  expect(exitCode, [what, stdout, stderr].join('\n')).toBe(0);
  return stdout;
}

/** Runs a script on a lab host, in which every command must succeed, and gives its output. */
export function on(host, script, options = {}) {
  return succeeds(host.run(`set -e\n${script}`, options), `${host.name}: ${script}`);
}
