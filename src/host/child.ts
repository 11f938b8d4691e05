import { spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { onExit } from 'signal-exit';
import { codeOf } from '../errors.ts';

export type CommandLine = [file: string, ...args: string[]];

/** A program of this machine: ssh, or with `--local` sh. */
export interface Child {
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  /** What it has written to standard error so far. */
  said(): string;
  /** Its exit status once its output has been read, or a code such as ENOENT if it could not start. */
  ended: Promise<number | string>;
  kill(): void;
}

/** How long a program that ssh has left behind, such as a ProxyCommand, may keep standard error open. */
const LINGER_MS = 500;

/** Starts a program that ends with warrenctl at the latest. */
export function start([file, ...args]: CommandLine): Child {
  // No child inherits a password: ssh would hand it on to a ProxyCommand, and with SendEnv to the host.
  const env = { ...process.env, WARREN_SUDO_PASSWORD: undefined, WARREN_PASSPHRASE: undefined };
  // Loading execa and setting it up would be a tenth of a run that changes nothing.
  const child = spawn(file, args, { env });
  const { stdin, stdout, stderr } = child;
  const said = collect(stderr);
  // A write to a dead process is reported through `ended`.
  stdin.on('error', () => {});
  child.on('exit', () => setTimeout(() => setImmediate(() => stderr.destroy()), LINGER_MS).unref());
  const ended = new Promise<number | string>((resolve) => {
    child.on('error', (error) => resolve(codeOf(error)));
    child.on('close', (status, signal) => resolve(status ?? String(signal)));
  }).finally(onExit(() => void child.kill()));
  return { stdin, stdout, stderr, said, ended, kill: () => void child.kill() };
}

/** Collects a stream. The result gives all that has come so far. */
function collect(stream: Readable): () => string {
  let text = '';
  stream.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
  return () => text;
}

/** Runs a program with no input, for at most `seconds`, and gives its output whether or not it failed. */
export async function finish(line: CommandLine, seconds: number): Promise<{ stdout: string; stderr: string }> {
  const child = start(line);
  const stdout = collect(child.stdout);
  const timer = setTimeout(child.kill, seconds * 1000);
  child.stdin.end();
  await child.ended;
  clearTimeout(timer);
  return { stdout: stdout(), stderr: child.said() };
}

/** Gives of each piece of a stream what comes after `marker`. What comes before it is a login's own output. */
export function after(marker: string): (chunk: Buffer) => Buffer {
  let noise: Buffer | undefined = Buffer.alloc(0);
  return (chunk) => {
    if (!noise) return chunk;
    const all = Buffer.concat([noise, chunk]);
    noise = all.includes(marker) ? undefined : all;
    return all.subarray(noise ? all.length : all.indexOf(marker) + marker.length);
  };
}
