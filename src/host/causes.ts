import { Failure, Unavailable, Unreachable } from '../errors.ts';
import { NO_WAY_TO_ROOT } from './transport.ts';

type Cause = [pattern: RegExp, cause: string, cure: string, kind?: typeof Unavailable];

const CONNECTION: Cause[] = [
  [
    /IDENTIFICATION HAS CHANGED|host key for .* has changed/i,
    'its SSH host key has changed',
    'If the host was reinstalled, remove the old key with `ssh-keygen -R`. If not, someone may be in between: do not go on.',
  ],
  [
    /Host key verification failed/,
    'its SSH host key is not known',
    'Connect once with ssh to check and accept the key, or set ssh.accept_new_host_keys.',
  ],
  [
    /Permission denied \(/,
    'SSH refused the login',
    'Set ssh.user, and load your key with ssh-add or set ssh.identity_file. warrenctl never asks for a password.',
  ],
  [
    /password is required|Auth\w+ required|authentication is required|must have a tty/i,
    'sudo or doas wants a password or a terminal',
    'Log in as root, or give this user NOPASSWD in sudoers (nopass in doas.conf).',
  ],
  [
    /not in the sudoers|not allowed to execute|may not run sudo|doas: Operation not permitted/,
    'this user may not become root',
    'Log in as root, or allow this user in sudoers or doas.conf.',
  ],
  [
    new RegExp(NO_WAY_TO_ROOT),
    `this user is not root, and ${NO_WAY_TO_ROOT}`,
    'Log in as root, or install one of them.',
  ],
  [/Could not resolve hostname/, 'its name does not resolve', 'Give the host an address, or add it to ~/.ssh/config.'],
  [
    /connect to host.*(kex_exchange_identification|UNKNOWN port 65535)/s,
    'its jump host does not answer',
    "Check the jump host's address and that it is up.",
  ],
  [
    /connect to host|timed out during banner/,
    'it cannot be reached over SSH',
    'Check its address and that it is up, or leave it out with --host.',
    Unreachable,
  ],
  [/ENOENT/, 'ssh is not installed on this machine', "Install OpenSSH's client."],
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

const lastLine = (text: string): string => text.trim().split('\n').at(-1)?.trim() ?? '';

/** Why a connection ended, from what ssh, sudo or doas said last. */
export function connectionFailure(host: string, stderr: string): Failure {
  const [, cause, cure, Kind = Unavailable] = CONNECTION.find(([pattern]) => pattern.test(stderr)) ?? [
    undefined,
    'the connection was lost',
    'Run again: warrenctl takes up where it stopped.',
  ];
  return new Kind(`${host}: ${cause}${stderr ? ` (${lastLine(stderr)})` : ''}.`, cure);
}

/** Why a batch failed, from what it wrote to standard error. */
export function commandFailure(host: string, stderr: string): Failure {
  const said = stderr.trim().replaceAll('\n', '\n  ') || 'a command failed and said nothing';
  const [, cause, cure] = COMMAND.find(([pattern]) => pattern.test(stderr)) ?? [];
  return new Failure(cause ? `${host}: ${cause}.\n  ${said}` : `${host}: ${said}`, cure);
}
