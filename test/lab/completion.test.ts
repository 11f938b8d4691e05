// Needs no lab.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BINARY, onTerminal } from '../support/cli.ts';
import { scratchFolder } from '../support/scratch.ts';
import { needsTools } from '../support/tools.ts';

/** What is typed before Tab, and the line after it. */
const LINES = [
  ['destr', 'destroy'],
  ['apply dns rab', 'apply dns rabbitmq'],
  ['apply --no-v', 'apply --no-verify'],
  ['plan -c site.yaml --host ed', 'plan -c site.yaml --host edge1'],
  ['render --platform=ubuntu-24', 'render --platform=ubuntu-24.04'],
  ['graph --format m', 'graph --format mermaid'],
  ['validate -c sit', 'validate -c site.yaml'],
  ['validate --config=sit', 'validate --config=site.yaml'],
  ['render --out si', 'render --out sink'],
];

const SHELLS = {
  bash: [['--norc'], 'eval "$(warrenctl completion bash)"'],
  zsh: [['-f'], 'autoload compinit; compinit -D -u; bindkey -e; eval "$(warrenctl completion zsh)"'],
  fish: [['--no-config'], 'warrenctl completion fish | source'],
};

test.for(Object.keys(SHELLS))('Tab completes in %s', { timeout: 60_000 }, async (shell, { skip }) => {
  needsTools({ skip }, shell);
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'sink'));
  symlinkSync(BINARY, join(cwd, 'warrenctl'));
  writeFileSync(join(cwd, 'site.yaml'), 'version: 1\nname: a\nhosts: { node1: {}, edge1: {} }\n');
  const [flags, setUp] = SHELLS[shell];
  // After Tab, Ctrl-A turns the line into a command that prints it.
  const keys = LINES.map(([typed]) => `warrenctl ${typed}\t\u0001echo got\\: \r`);
  const dialogue = [`${setUp}; echo got\\:\r`, ...keys, 'exit\r'].map((each, turn) => [turn ? 'got:' : '', each]);
  const env = { PATH: `${cwd}:${process.env.PATH}`, HOME: cwd };
  const { screen } = await onTerminal([shell, ...flags, '-i'], dialogue, { cwd, env });
  const completed = [...screen.matchAll(/got: warrenctl (.*?)\/?$/gm)].map(([, line]) => line);
  expect(completed).toEqual(LINES.map(([, line]) => line));
});
