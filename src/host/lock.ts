import { hostname, userInfo } from 'node:os';
import { Failure } from '../errors.ts';
import { sh } from '../text/escape.ts';
import { LOCK, SIDE_LOCK } from './library.ts';
import { Shell } from './shell.ts';

/** A run that was just killed may still be finishing its last batch. */
const PATIENCE_SECONDS = 5;
/** How often a run shows that it is alive, and after how long a silent, idle session is taken for dead. */
const HEARTBEAT_SECONDS = 10;
const SILENCE_SECONDS = 60;

// The kernel drops the lock when the session's shell ends, however the run died. A cut cable leaves that shell waiting
// for a command that never comes, so one that has been silent and has no batch under way is ended.
const TAKE = `
end_silent_holder() {
  read -r pid _ <${LOCK} || return 0
  [ $(($(date +%s) - $(stat -c %Y ${LOCK}))) -gt ${SILENCE_SECONDS} ] || return 0
  [ "$(readlink "/proc/$pid/fd/9")" = ${LOCK} ] && [ "$pid" != $$ ] || return 0
  grep -qs "^PPid:[[:space:]]*$pid$" /proc/[0-9]*/status || kill "$pid"
}
if ! flock -n 9; then
  end_silent_holder
  within ${PATIENCE_SECONDS} flock -n 9 || { cut -d ' ' -f 2- ${LOCK}; exit 0; }
fi
[ ! -e ${SIDE_LOCK} ] || within ${PATIENCE_SECONDS} flock -n ${SIDE_LOCK} true || { cut -d ' ' -f 2- ${LOCK}; exit 0; }`;

const TAKEN = 'warrenctl-has-the-lock';

/** For the session's own shell, which then holds the lock. `command` keeps it alive where the file cannot be opened. */
export const OPEN_LOCK = `umask 077; command exec 9>>${LOCK}; umask 022`;

function sign(): string {
  const holder = `${userInfo().username}@${hostname()} (process ${process.pid}) since ${new Date().toISOString()}`;
  return `echo "$$" ${sh(holder)} >${LOCK} && echo ${TAKEN}`;
}

/** Takes a lock that is free, and never waits or fails. So it can ride with the first batch, and saves a round trip. */
export function takeIfFree(): string {
  return `(flock -n 9 && { [ ! -e ${SIDE_LOCK} ] || flock -n ${SIDE_LOCK} true; } && ${sign()}) 2>/dev/null || :`;
}

export function isTaken(output: string): boolean {
  return output.split('\n').includes(TAKEN);
}

/** Takes the host's lock until the connection ends, or says who holds it. */
export async function lock(
  connection: Pick<Shell, 'prepare' | 'run'> & { name: string; cameLocked: boolean },
): Promise<void> {
  if (!connection.cameLocked) {
    connection.prepare(OPEN_LOCK);
    const answer = await connection.run(`${TAKE}\n${sign()}`);
    if (!isTaken(answer)) {
      throw new Failure(
        `${connection.name} is locked by ${answer.trim() || 'another run'}.`,
        'Wait for that run to end. If it has died, the lock goes once the host has finished its last step.',
      );
    }
  }
  const heartbeat = setInterval(() => {
    connection.run(`touch ${LOCK}`).catch(() => clearInterval(heartbeat));
  }, HEARTBEAT_SECONDS * 1000).unref();
}
