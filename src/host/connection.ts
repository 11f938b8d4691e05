import { spawn } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';
import type { Duplex } from 'node:stream';
import { onExit } from 'signal-exit';
import { codeOf, Failure } from '../errors.ts';
import { sh } from '../text/escape.ts';
import type { Render } from '../text/templates.ts';
import { commandFailure, connectionFailure } from './causes.ts';
import { type Facts, type LiveFacts, parseFacts, unsupportedHost } from './facts.ts';
import { ENVIRONMENT, factsScript, hostLibrary } from './library.ts';
import { unsupportedReason } from './platforms.ts';
import { type BatchOptions, Shell, type ShellResult } from './shell.ts';
import type { Transport } from './transport.ts';

const UPLOAD_SECONDS = 1800;

/** An open root session on one host, with the sh library loaded. */
export interface Connection {
  readonly name: string;
  readonly facts: Facts;
  readonly live: LiveFacts;
  /** Runs a batch under `set -eu` and gives its output. Throws if it fails. */
  run(script: string, options?: BatchOptions): Promise<string>;
  /** The same, for a caller that wants to read a failure itself. */
  attempt(script: string, options?: BatchOptions): Promise<ShellResult>;
  upload(local: string, remote: string): Promise<void>;
  /** A TCP connection made from the host, so that only SSH has to be reachable. */
  dial(address: string, port: number): Promise<Duplex>;
  close(): Promise<void>;
}

function startShell(name: string, transport: Transport): Shell {
  const [file, ...args] = transport.open('exec sh');
  // Loading execa and setting it up would be a tenth of a run that changes nothing.
  const child = spawn(file, args);
  const { stdin, stdout, stderr } = child;
  const ended = new Promise<string>((resolve) => {
    child.on('error', (error) => resolve(codeOf(error))).on('close', () => resolve(''));
  }).finally(onExit(() => void child.kill()));
  return new Shell(name, { stdin, stdout, stderr, ended, kill: () => child.kill() }, (said) =>
    connectionFailure(name, said),
  );
}

/** Logs in, reads the facts, and refuses a host that is not supported. `onBatch` hears of each round trip. */
export async function connect(
  name: string,
  transport: Transport,
  render: Render,
  onBatch: (lines: number) => void,
): Promise<Connection> {
  const shell = startShell(name, transport);
  const close = (): Promise<void> => shell.close().finally(() => transport.close());
  // What the session's shell has yet to be told. It rides with the next batch, and costs no round trip of its own.
  let preamble = `${ENVIRONMENT}; cd /; trap : HUP PIPE`;

  function attempt(script: string, options: BatchOptions = {}): Promise<ShellResult> {
    onBatch(script.split('\n').length);
    const result = shell.run(script, { ...options, preamble: `${preamble}\n${options.preamble ?? ''}` });
    preamble = '';
    return result;
  }

  async function run(script: string, options?: BatchOptions): Promise<string> {
    const { exitCode, stdout, stderr } = await attempt(script, options);
    if (exitCode !== 0) throw commandFailure(name, stderr);
    return stdout;
  }

  /** Without the session, ssh would log in anew, and the run would go on without the host's lock. Waiting cannot help. */
  function requireSession(): void {
    if (!shell.hasEnded) return;
    const { message, cure } = connectionFailure(name, '');
    throw new Failure(message, cure);
  }

  async function upload(local: string, remote: string): Promise<void> {
    requireSession();
    const { size } = await stat(local);
    const part = sh(`${remote}.part`);
    const folder = sh(posix.dirname(remote));
    // An upload that is cut short ends like any other, so only its length tells.
    const whole = `[ "$(wc -c <${part})" -eq ${size} ]`;
    const receive = `umask 077; mkdir -p ${folder} && cat >${part} && ${whole} && mv ${part} ${sh(remote)} || { rm -f ${part}; rmdir ${folder} 2>/dev/null; exit 1; }`;
    const [file, ...args] = transport.share(receive);
    const { execa } = await import('execa');
    const result = await execa(file, args, { inputFile: local, reject: false, timeout: UPLOAD_SECONDS * 1000 });
    if (result.timedOut) throw new Failure(`${name}: waited ${UPLOAD_SECONDS} s for the upload of ${local}.`);
    if (result.failed) throw (result.exitCode === 255 ? connectionFailure : commandFailure)(name, result.stderr);
  }

  try {
    const { facts, live } = parseFacts(name, await run(factsScript(render)));
    const reason = unsupportedReason(facts);
    if (reason) throw unsupportedHost(name, reason);
    preamble = hostLibrary(render, facts);
    return {
      name,
      facts,
      live,
      run,
      attempt,
      upload,
      async dial(address, port) {
        requireSession();
        return transport.dial(address, port, live.forwardsTcp);
      },
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
