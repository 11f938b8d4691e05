// Why sudo, doas or a command failed on a host. ssh-causes.ts has the same for the login.
import { Failure, Unavailable } from '../errors.ts';

export type Cause = [pattern: RegExp, cause: string, cure: string, kind?: typeof Unavailable];

export const NO_WAY_TO_ROOT = 'neither sudo nor doas is installed';

const REFUSED = 'sudo did not accept the password';
const RETYPE = 'Check it, or WARREN_SUDO_PASSWORD. One password serves all hosts, and it is tried once on each.';

const ROOT: Cause[] = [
  [
    /^doas: Auth\w+ required/m,
    'doas wants a password, which it takes only from a terminal',
    'Give this user `permit nopass` in doas.conf, install sudo, or log in as root.',
  ],
  [
    /must have a tty/,
    'sudo is set to run only on a terminal',
    'Add `Defaults:USER !requiretty` to sudoers, or log in as root.',
  ],
  [
    /not in the sudoers|not allowed to (execute|run sudo)|may not run|afraid I can't do that|^doas: (Operation not permitted|doas is not enabled)/m,
    'this user may not run every command as root',
    'Add `USER ALL=(ALL) ALL` to sudoers or `permit nopass USER` to doas.conf, or log in as root.',
  ],
  [/incorrect (password|authentication) attempt/i, REFUSED, RETYPE],
  [
    /(account|password) (is |has )?expired|account validation failure/i,
    'sudo says that the account or its password has expired, or is locked',
    'As root there, see `chage -l USER`, and renew it.',
  ],
  [
    /setuid|no new privileges|nosuid/,
    'sudo or doas cannot raise its privileges here',
    'Reinstall it, or log in as root.',
  ],
  [
    new RegExp(NO_WAY_TO_ROOT),
    `this user is not root, and ${NO_WAY_TO_ROOT}`,
    'Log in as root, or install one of them.',
  ],
];

const COMMAND: Cause[] = [
  [
    // Whatever stops one of its own writes, dash says "I/O error".
    /No space left on device|quota exceeded|enough free space|(printf|echo): I\/O error/i,
    'a disk is full',
    'Free some space (`df -h` shows where), then run again.',
  ],
  [
    /Could not get lock|Unable to (acquire|lock)/,
    'another program holds the package lock',
    'Let it finish (it is often unattended-upgrades), then run again.',
  ],
  [/Read-only file system/, 'a file system is read-only', 'Mount it writable, then run again.'],
];

const LONGEST_QUOTE = 160;

export const lastLine = (text: string): string => text.trim().split('\n').at(-1)?.trim() ?? '';

/** The first of the causes that fits, quoting the line that shows it. */
export function explained(host: string, said: string, causes: Cause[]): Failure | undefined {
  for (const [pattern, cause, cure, Kind = Unavailable] of causes) {
    const index = said.search(pattern);
    if (index === -1) continue;
    const line = (said.slice(said.lastIndexOf('\n', index) + 1).split('\n')[0] ?? '').trim();
    const quote = line.length > LONGEST_QUOTE ? `${line.slice(0, LONGEST_QUOTE)}…` : line;
    return new Kind(`${host}: ${cause}${cause.includes(quote) ? '' : ` (${quote})`}.`, cure);
  }
  return undefined;
}

/** Whether `sudo -n` stopped for want of a password, in the words of sudo or of sudo-rs. */
export function wantsPassword(said: string): boolean {
  return /^sudo(-rs)?: .*(password|authentication|interaction) is required/im.test(said);
}

export function passwordRefused(host: string): Failure {
  return new Unavailable(`${host}: ${REFUSED}.`, RETYPE);
}

/** Why a user who has logged in did not become root, from what sudo or doas said. */
export function rootFailure(host: string, said: string): Failure {
  if (said.trim() === '') return lostConnection(host);
  const cure = 'Log in with ssh and run `sudo true` to see more, or log in as root.';
  return explained(host, said, ROOT) ?? new Unavailable(`${host}: sudo or doas failed (${lastLine(said)}).`, cure);
}

/** For a session that had begun. */
export function lostConnection(host: string, stderr = ''): Failure {
  return new Unavailable(
    `${host}: the connection was lost${stderr.trim() ? ` (${lastLine(stderr)})` : ''}.`,
    'Run again: warrenctl continues where it stopped.',
  );
}

/** Why a batch failed, from what it wrote to standard error. */
export function commandFailure(host: string, stderr: string): Failure {
  const said = stderr.trim().replaceAll('\n', '\n  ') || 'a command failed and said nothing';
  const [, cause, cure] = COMMAND.find(([pattern]) => pattern.test(stderr)) ?? [];
  return new Failure(cause ? `${host}: ${cause}.\n  ${said}` : `${host}: ${said}`, cure);
}
