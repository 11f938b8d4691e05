import { spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { sh } from '../text/escape.ts';
import type { CommandLine } from './transport.ts';

/** Ends whatever a login's start-up files print, on both streams. */
export const RELAY_BEGINS = 'warrenctl-relay-begins\n';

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

/** A relay's input, and its output after `begins`, as a socket. What it says when it fails becomes the error. */
export function relay([file, ...args]: CommandLine, begins = ''): Duplex {
  // A run starts many of these, and execa takes as long again to set one up as the system does.
  const child = spawn(file, args);
  let stderr = '';
  let hasAnswered = false;
  let noise: Buffer | undefined = Buffer.alloc(0);
  const socket = new Duplex({
    allowHalfOpen: false,
    read: () => child.stdout.resume(),
    write: (chunk: Buffer, _, done) => child.stdin.write(chunk, () => done()),
    final: (done) => child.stdin.end(() => done()),
    destroy(error, done) {
      child.kill();
      done(error);
    },
  });
  child.stdin.on('error', () => {});
  child.stdout.on('data', (chunk: Buffer) => {
    if (noise) {
      noise = Buffer.concat([noise, chunk]);
      if (!noise.includes(begins)) return;
      chunk = noise.subarray(noise.indexOf(begins) + begins.length);
      noise = undefined;
    }
    if (chunk.length === 0) return;
    hasAnswered = true;
    if (!socket.push(chunk)) child.stdout.pause();
  });
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  child.on('error', (error) => socket.destroy(error));
  child.on('close', (exitCode) => {
    const said = (begins ? (stderr.split(begins).at(-1) ?? '') : stderr).trim();
    if (exitCode === 0 || hasAnswered) socket.push(null);
    else socket.destroy(new Error(/refused|^$/.test(said) ? 'connection refused' : said));
  });
  // Node's HTTP agent expects these of a socket. A pipe has nothing to set.
  const same = (): Duplex => socket;
  return Object.assign(socket, { ref: same, unref: same, setKeepAlive: same, setNoDelay: same, setTimeout: same });
}
