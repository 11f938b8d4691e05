import { spawn } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { sh } from '../text/escape.ts';
import { asSocket } from './socket.ts';
import type { CommandLine } from './transport.ts';

/** Ends whatever a login's start-up files print, on both streams. */
const RELAY_BEGINS = 'warrenctl-relay-begins\n';

/** Joins a login's input and output to a TCP port, where sshd will not. Alpine has nc, and Debian has bash. */
export function relayCommand(address: string, port: number): string {
  const inBash = 'exec 3<>"/dev/tcp/$0/$1" || exit; { cat >&3; kill $$; } <&0 >/dev/null 2>&1 & exec cat <&3';
  const script = [
    `echo ${RELAY_BEGINS.trim()}; echo ${RELAY_BEGINS.trim()} >&2`,
    'export LC_ALL=C BASH_ENV=',
    'if command -v nc >/dev/null; then exec nc "$0" "$1"; fi',
    `if command -v bash >/dev/null; then exec bash --norc -c ${sh(inBash)} "$0" "$1"; fi`,
    'echo sshd forwards no TCP, and neither nc nor bash is installed >&2',
    'exit 1',
  ];
  return ['exec', 'sh', '-c', script.join('; '), address, String(port)].map(sh).join(' ');
}

/** A login that runs `relayCommand`, as a socket. What it says when it fails becomes the error. */
export function relay([file, ...args]: CommandLine): Duplex {
  // A run starts many of these, and execa takes as long again to set one up as the system does.
  const child = spawn(file, args);
  let stderr = '';
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  const ended = new Promise<Error | undefined>((resolve) => {
    child.on('error', resolve).on('close', (exitCode) => {
      const said = (stderr.split(RELAY_BEGINS).at(-1) ?? '').trim();
      resolve(exitCode === 0 ? undefined : new Error(/refused|^$/.test(said) ? 'connection refused' : said));
    });
  });
  return asSocket({ input: child.stdin, output: child.stdout, begins: RELAY_BEGINS, ended, stop: () => child.kill() });
}
