import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';
import type { Duplex } from 'node:stream';
import { Failure, messageOf } from '../errors.ts';
import { sh } from '../text/escape.ts';
import type { Render } from '../text/templates.ts';
import { commandFailure, lostConnection } from './causes.ts';
import { type Facts, type LiveFacts, parseFacts, unsupportedHost } from './facts.ts';
import { ENVIRONMENT, factsScript, hostLibrary } from './library.ts';
import { unsupportedReason } from './platforms.ts';
import { type Password, Root, saidAsRoot } from './root.ts';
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

async function sendFile(name: string, root: Root, local: string, remote: string): Promise<void> {
  const { size } = await stat(local);
  const part = sh(`${remote}.part`);
  const folder = sh(posix.dirname(remote));
  // An upload that is cut short ends like any other, so only its length tells.
  const whole = `[ "$(wc -c <${part})" -eq ${size} ]`;
  const receive = `umask 077; mkdir -p ${folder} && cat >${part} && ${whole} && mv ${part} ${sh(remote)} || { rm -f ${part}; rmdir ${folder} 2>/dev/null; exit 1; }`;
  let fault: Failure | undefined;
  const { ended, kill, stderr } = await root.start('share', receive, (child, said) => {
    const file = createReadStream(local).on('error', (error) => {
      fault = new Failure(`${local} cannot be read: ${messageOf(error)}`);
      child.stdin.end();
    });
    file.pipe(child.stdin);
    return { kill: child.kill, stderr: said, ended: child.ended.finally(() => file.destroy()) };
  });
  const timer = setTimeout(() => {
    fault = new Failure(`${name}: waited ${UPLOAD_SECONDS} s for the upload of ${local}.`);
    kill();
  }, UPLOAD_SECONDS * 1000);
  const status = await ended;
  clearTimeout(timer);
  if (status !== 0) throw fault ?? (status === 255 ? lostConnection : commandFailure)(name, saidAsRoot(stderr()));
}

/** Logs in, reads the facts, and refuses a host that is not supported. `onBatch` hears of each round trip. */
export async function connect(
  name: string,
  transport: Transport,
  render: Render,
  onBatch: (lines: number) => void,
  password: Password,
  data: string[] = [],
): Promise<Connection> {
  const root = new Root(name, transport, password);
  const [shell, firstBatch] = await root
    .start('open', 'exec sh', (child) => {
      const script = factsScript(render, data);
      const started = new Shell(name, child);
      onBatch(script.split('\n').length);
      return [started, started.run(script, { preamble: `${ENVIRONMENT}; cd /; trap : HUP PIPE` })] as const;
    })
    .catch((error: unknown) => {
      transport.close();
      throw error;
    });
  const close = (): Promise<void> => shell.close().finally(() => transport.close());
  // What the session's shell has yet to be told. It rides with the next batch, and costs no round trip of its own.
  let preamble = '';

  function attempt(script: string, options: BatchOptions = {}): Promise<ShellResult> {
    onBatch(script.split('\n').length);
    const result = shell.run(script, { ...options, preamble: `${preamble}\n${options.preamble ?? ''}` });
    preamble = '';
    return result;
  }

  function outputOf({ exitCode, stdout, stderr }: ShellResult): string {
    if (exitCode !== 0) throw commandFailure(name, stderr);
    return stdout;
  }

  /** Without the session, ssh would log in anew, and the run would go on without the host's lock. Waiting cannot help. */
  function requireSession(): void {
    if (!shell.hasEnded) return;
    const { message, cure } = lostConnection(name);
    throw new Failure(message, cure);
  }

  try {
    const { facts, live } = parseFacts(name, outputOf(await firstBatch));
    const reason = unsupportedReason(facts);
    if (reason) throw unsupportedHost(name, reason);
    preamble = hostLibrary(render, facts);
    return {
      name,
      facts,
      live,
      run: async (script, options) => outputOf(await attempt(script, options)),
      attempt,
      async upload(local, remote) {
        requireSession();
        await sendFile(name, root, local, remote);
      },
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
