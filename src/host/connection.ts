import type { Duplex } from 'node:stream';
import { Failure } from '../errors.ts';
import type { Render } from '../text/templates.ts';
import { lostConnection } from './causes.ts';
import { type Facts, type LiveFacts, parseFacts, unsupportedHost } from './facts.ts';
import { ENVIRONMENT, factsScript, hostLibrary, SIDE_LOCK } from './library.ts';
import { isTaken, OPEN_LOCK, takeIfFree } from './lock.ts';
import { unsupportedReason } from './platforms.ts';
import { type Password, Root } from './root.ts';
import { type BatchOptions, Shell } from './shell.ts';
import { receiveFile, sendFile, type Upload } from './transfer.ts';
import type { Transport } from './transport.ts';

const OPENING = `${ENVIRONMENT}; cd /; trap : HUP PIPE`;

/** An open root session on one host, with the sh library loaded. */
export interface Connection extends Pick<Shell, 'prepare' | 'run' | 'attempt'> {
  readonly name: string;
  readonly facts: Facts;
  readonly live: LiveFacts;
  /** It got the host's lock as it logged in. */
  readonly cameLocked: boolean;
  /** Runs a batch that takes long in a session of its own, so that it holds up no other. */
  runBeside(script: string, options?: BatchOptions): Promise<string>;
  upload(upload: Upload): Promise<void>;
  download(remote: string): AsyncIterable<Uint8Array>;
  /** A TCP connection made from the host, so that only SSH has to be reachable. */
  dial(address: string, port: number): Promise<Duplex>;
  close(): Promise<void>;
}

export interface ConnectOptions {
  render: Render;
  /** Hears of each round trip. */
  onBatch(lines: number): void;
  password: Password;
  /** The data files to look for. */
  data: string[];
  /** Takes the host's lock too, if it is free. */
  locks?: boolean;
  /** In seconds, how long the library may wait for a service or a lock. */
  timeout?: number;
}

type Begun = { shell: Shell; first: Promise<string> };

/** Logs in, reads the facts, and refuses a host that is not supported. */
export async function connect(name: string, transport: Transport, settings: ConnectOptions): Promise<Connection> {
  const { render, onBatch, password, data, locks, timeout } = settings;
  const root = new Root(name, transport, password);

  /** A root shell, whose first batch travels with the login. */
  const session = (how: 'open' | 'share', preamble: string, ...batch: Parameters<Shell['run']>): Promise<Begun> =>
    root.start(how, 'exec sh', (child) => {
      const shell = new Shell(name, child, onBatch);
      shell.prepare(`${OPENING}\n${preamble}`);
      const first = shell.run(...batch);
      // A login that fails has an error of its own.
      first.catch(() => {});
      return { shell, first };
    });

  let opened: Shell | undefined;
  const close = (): Promise<void> => Promise.resolve(opened?.close()).finally(() => transport.close());
  try {
    const script = `${locks ? takeIfFree() : ''}\n${factsScript(render, data)}`;
    const { shell, first } = await session('open', locks ? OPEN_LOCK : '', script);
    opened = shell;
    const output = await first;
    const { facts, live } = parseFacts(name, output);
    const reason = unsupportedReason(facts);
    if (reason) throw unsupportedHost(name, reason);
    const library = `${hostLibrary(render, facts)}\ntimeout=${timeout ?? ''}`;
    shell.prepare(library);

    /** Without the session, ssh would log in anew, and the run would go on without the host's lock. Waiting cannot help. */
    function requireSession(): void {
      if (!shell.hasEnded) return;
      const { message, cure } = lostConnection(name);
      throw new Failure(message, cure);
    }

    return {
      name,
      facts,
      live,
      cameLocked: isTaken(output),
      prepare: shell.prepare,
      run: shell.run,
      attempt: shell.attempt,
      async runBeside(script, options) {
        requireSession();
        // The host's lock is not given to another run before this batch has ended.
        const locked = `umask 077; exec 9>>${SIDE_LOCK}; umask 022; flock -s 9\n${script}`;
        const own = await session('share', library, locked, options);
        return own.first.finally(() => void own.shell.close());
      },
      async upload(upload) {
        requireSession();
        await sendFile(root, upload);
      },
      download: (remote) => receiveFile(root, remote),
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
