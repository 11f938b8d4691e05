import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Failure } from '../errors.ts';
import { lostConnection } from './causes.ts';
import type { CommandLine } from './child.ts';
import type { Retry } from './dropped.ts';

/** What a command line left behind when it ended before its sh ran on the host. */
export interface Remains {
  status: number | string;
  stdout: string;
  stderr: string;
}

/** Carries commands and TCP connections to one host. */
export interface Transport {
  /** Runs sh with these arguments, as the user who logs in. The first opens the connection, and the others share it. */
  open(args: string[]): CommandLine;
  share(args: string[]): CommandLine;
  despiteDrops: Retry;
  /** Why a command line of `open` or `share` did not get in. */
  explain(how: 'open' | 'share', remains: Remains): Promise<Failure>;
  /** A TCP connection, made from the host itself. One that needs an SSH session waits for `session`, the host's own. */
  dial(address: string, port: number, forwardsTcp: boolean, session?: Promise<unknown>): Promise<Duplex>;
  /** Whether it can dial yet. That is two round trips before the host's shell answers. */
  isLoggedIn(): boolean;
  /** Whether a connection has had to go through a relay. */
  hasRelayed(): boolean;
  close(): void;
}

/** The machine that warrenctl runs on. */
export function localTransport(name: string): Transport {
  return {
    open: (args) => ['sh', ...args],
    share: (args) => ['sh', ...args],
    despiteDrops: (login) => login(),
    explain: async (_, { status, stderr }) => lostConnection(name, stderr || `sh ended with ${status}`),
    dial: async (host, port) => connect({ host, port }),
    isLoggedIn: () => true,
    hasRelayed: () => false,
    close: () => {},
  };
}
