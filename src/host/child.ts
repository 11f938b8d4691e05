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
  /** Its exit status once its output has been read, or a code such as ENOENT if it could not start. */
  ended: Promise<number | string>;
  kill(): void;
}

/** How long a program that ssh has left behind, such as a ProxyCommand, may keep standard error open. */
const LINGER_MS = 500;

/** No child inherits a password: ssh would hand it on to a ProxyCommand, and with SendEnv to the host. */
function environment(): NodeJS.ProcessEnv {
  return { ...process.env, WARREN_SUDO_PASSWORD: undefined, WARREN_PASSPHRASE: undefined };
}

/** Starts a program that ends with warrenctl at the latest. */
export function start([file, ...args]: CommandLine): Child {
  // Loading execa and setting it up would be a tenth of a run that changes nothing.
  const child = spawn(file, args, { env: environment() });
  const { stdin, stdout, stderr } = child;
  // A write to a dead process is reported through `ended`.
  stdin.on('error', () => {});
  child.on('exit', () => setTimeout(() => setImmediate(() => stderr.destroy()), LINGER_MS).unref());
  const ended = new Promise<number | string>((resolve) => {
    child.on('error', (error) => resolve(codeOf(error)));
    child.on('close', (status, signal) => resolve(status ?? String(signal)));
  }).finally(onExit(() => void child.kill()));
  return { stdin, stdout, stderr, ended, kill: () => void child.kill() };
}

/** Collects a stream. The result gives all that has come so far. */
export function collect(stream: Readable): () => string {
  let text = '';
  stream.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
  return () => text;
}

/** Runs a program with no input, for at most `seconds`, and gives its output whether or not it failed. */
export async function finish([file, ...args]: CommandLine, seconds: number): Promise<string> {
  const { execa } = await import('execa');
  const options = { env: environment(), extendEnv: false, reject: false, timeout: seconds * 1000 };
  return (await execa(file, args, { ...options, stdin: 'ignore', stderr: 'ignore' })).stdout ?? '';
}
