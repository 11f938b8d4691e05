import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { sh } from '../text/escape.ts';

/** A command line, built here and run by the connection. */
export type CommandLine = [file: string, ...args: string[]];

/** Carries commands and TCP connections to one host. */
export interface Transport {
  /** Runs the sh `command` as root. The first one opens the connection, and the others share it. */
  open(command: string): CommandLine;
  share(command: string): CommandLine;
  /** A TCP connection, made from the host itself. */
  dial(address: string, port: number, forwardsTcp: boolean): Promise<Duplex>;
  close(): void;
}

export const NO_WAY_TO_ROOT = 'neither sudo nor doas is installed';

/** The arguments for `sh` that run `command` as root. SSH_CONNECTION is handed on, since sudo would drop it. */
function asRoot(command: string): string[] {
  const script = [
    'set -- env "WARRENCTL_SSH=${SSH_CONNECTION:-}" sh -c "$0"',
    'export LC_ALL=C',
    'if [ "$(id -u)" = 0 ]; then exec "$@"; fi',
    'if command -v sudo >/dev/null; then exec sudo -n "$@"; fi',
    'if command -v doas >/dev/null; then exec doas -n "$@"; fi',
    `echo ${NO_WAY_TO_ROOT} >&2`,
    'exit 1',
  ];
  return ['-c', script.join('; '), command];
}

/** The same as one line, for the login shell at the far end of SSH. */
export function asRemoteRoot(command: string): string {
  return ['sh', ...asRoot(command)].map(sh).join(' ');
}

/** The machine that warrenctl runs on. */
export const localTransport: Transport = {
  open: (command) => ['sh', ...asRoot(command)],
  share: (command) => ['sh', ...asRoot(command)],
  dial: async (host, port) => connect({ host, port }),
  close: () => {},
};
