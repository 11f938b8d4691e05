import { sh } from '../text/escape.ts';
import { type CommandLine, start } from './child.ts';
import type { Retry } from './dropped.ts';
import type { Carry } from './socket.ts';
import { sharingFailure } from './ssh-causes.ts';

/** Ends whatever a login's start-up files print, on both streams. */
const RELAY_BEGINS = 'warrenctl-relay-begins\n';

/**
 * The arguments for an `sh` that joins a login's input and output to a TCP port, where sshd will not.
 * It must end when the server closes, and Alpine's and OpenBSD's nc wait for the end of their input too. So BusyBox's
 * nc, or bash, only makes the connection, and one process copies each way.
 */
export function relayArguments(address: string, port: number): string[] {
  // BusyBox's cat uses sendfile, which keeps a pipe locked while it waits, and so holds back what it has written.
  const copy = 'busybox dd bs=65536';
  const inBusyBox = `exec 2>/dev/null; { ${copy} <&5; kill $$; } 6>&- & exec ${copy} >&6`;
  const inBash = 'exec 3<>"/dev/tcp/$0/$1" || exit; { cat >&3; kill $$; } <&0 >/dev/null 2>&1 & exec cat <&3';
  const script = [
    `echo ${RELAY_BEGINS.trim()}; echo ${RELAY_BEGINS.trim()} >&2`,
    'export LC_ALL=C BASH_ENV=',
    `case $(busybox nc --help 2>&1) in *"-e PROG"*) exec busybox nc "$0" "$1" -e sh -c ${sh(inBusyBox)} 5<&0 6>&1;; esac`,
    `if command -v bash >/dev/null; then exec bash --norc -c ${sh(inBash)} "$0" "$1"; fi`,
    'if command -v nc >/dev/null; then exec nc "$0" "$1"; fi',
    'echo sshd forwards no TCP, and neither nc nor bash is installed >&2',
    'exit 1',
  ];
  return ['-c', script.join('; '), address, String(port)];
}

/** Carries a connection through a login that runs `relayArguments`. What it says when it fails becomes the error. */
export async function relay(host: string, line: CommandLine, carry: Carry, despiteDrops: Retry): Promise<void> {
  const { ended, said } = await despiteDrops(async () => {
    const child = start(line);
    carry({ input: child.stdin, output: child.stdout, begins: RELAY_BEGINS, stop: child.kill });
    const begun = new Promise((done) => child.stderr.on('data', () => child.said().includes(RELAY_BEGINS) && done(0)));
    if ((await Promise.race([begun, child.ended])) === 255) throw sharingFailure(host, child.said());
    return child;
  });
  if ((await ended) === 0) return;
  const words = (said().split(RELAY_BEGINS).at(-1) ?? '').trim();
  throw new Error(/Connection refused|^$/.test(words) ? 'connection refused' : words);
}
