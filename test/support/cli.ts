import { join } from 'node:path';
import { execa } from 'execa';
import { packageRoot } from '../../src/package.ts';
import { sh } from '../../src/text/escape.ts';

export const BINARY = join(packageRoot, 'bin/warrenctl.js');

/** Runs the built command, with no terminal. A failure does not throw. */
export function warrenctl(args, options = {}) {
  return execa(process.execPath, [BINARY, ...args], { reject: false, stdin: 'ignore', ...options });
}

/** Runs a command on a terminal. Each pair in `dialogue` is a text to wait for and the keys to type then. */
export async function onTerminal(command, dialogue = [], options = {}) {
  const line = `stty cols 80 rows 24; exec ${command.map(sh).join(' ')}`;
  const child = execa('script', ['-qec', line, '/dev/null'], {
    reject: false,
    timeout: 30_000,
    ...options,
    env: { SHELL: '/bin/sh', TERM: 'xterm', NO_COLOR: '', ...options.env },
  });
  const turns = [...dialogue];
  let unread = '';
  child.stdout.on('data', (chunk) => {
    unread += chunk;
    if (turns.length === 0 || !unread.includes(turns[0][0])) return;
    unread = '';
    child.stdin.write(turns.shift()[1]);
  });
  const { stdout, exitCode } = await child;
  return { screen: stdout.replaceAll('\r', ''), exitCode };
}
