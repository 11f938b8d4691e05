import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { openState } from '../../src/state/state.ts';
import { succeeds } from './running.ts';

/** Runs the CLI with --json. Gives the result with its exit code and its standard error. */
export async function ask(lab, args, options = {}) {
  const { stdout, stderr, exitCode } = await lab.warrenctl([...args, '--json'], options);
  return { ...JSON.parse(stdout), exitCode, stderr };
}

/** The same, for a command that must succeed. */
export async function succeed(lab, args, options = {}) {
  const result = await ask(lab, args, options);
  const failed = (result.checks ?? []).filter(({ status }) => status === 'failed').map(({ message }) => message);
  expect(result.exitCode, [...failed, result.stderr].join('\n')).toBe(0);
  return result;
}

/** The arguments that lay further settings over the lab's configuration. */
export function overlay(lab, settings) {
  writeFileSync(join(lab.directory, 'overlay.json'), JSON.stringify(settings));
  return ['-c', 'warren.yaml', '-c', 'overlay.json'];
}

/** Runs `verify` until the checks with these ids fail with these messages, since some faults take a while to show. */
export async function expectFailing(lab, args, expected, options = {}) {
  const failing = async () => {
    const { checks, exitCode } = await ask(lab, ['verify', ...args], options);
    const bad = checks.filter(({ status }) => status !== 'passed');
    const messages = (id) => bad.filter((check) => check.id === id).map(({ message }) => message);
    return { exitCode, ...Object.fromEntries(Object.keys(expected).map((id) => [id, messages(id).join('\n')])) };
  };
  const matching = Object.entries(expected).map(([id, pattern]) => [id, expect.stringMatching(pattern)]);
  await expect
    .poll(failing, { timeout: 120_000, interval: 2000 })
    .toEqual({ exitCode: 1, ...Object.fromEntries(matching) });
}

/** A function that runs sh on the operator's side, where the stock commands work through `warrenctl env`. */
export async function operatorShell(lab, variables = undefined) {
  const { consul, vault, nomad } = await labPrograms();
  const commands = `consul() { ${consul.path} "$@"; }; vault() { ${vault.path} "$@"; }; nomad() { ${nomad.path} "$@"; }`;
  const exports = variables ? '' : (await lab.warrenctl(['env'])).stdout;
  return (script, input = '') => {
    const options = { input, env: variables, cwd: lab.directory };
    return succeeds(lab.exec('sh', ['-ec', `${commands}\n${exports}\n${script}`], options), script);
  };
}

export function stateOf(lab) {
  return openState(join(lab.directory, '.warren'), {});
}

export function stateFile(lab) {
  return readFileSync(join(lab.directory, '.warren/state.json'), 'utf8');
}
