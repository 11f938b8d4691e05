// Why an SSH login failed, from what OpenSSH said.
import { type Failure, Unavailable, Unreachable } from '../errors.ts';
import { sh } from '../text/escape.ts';
import { type Cause, explained, lastLine, lostConnection } from './causes.ts';
import { Dropped } from './dropped.ts';
import type { Route } from './route.ts';
import type { Remains } from './transport.ts';

/** `log` is from the ssh that logs in to the host. Standard error has banners, and the words of a jump host's ssh. */
export type Attempt = Remains & { log: string };

const UNANSWERED = /timed out during banner/;
const DROPPED = /(kex|ssh)_exchange_identification|^banner exchange: .*Broken pipe|^Connection reset by/m;
/** Below LogLevel VERBOSE, newer releases no longer say how early a connection was closed. */
const CLOSED = new RegExp(`${DROPPED.source}|^Connection closed by`, 'm');
const DENIED = /^\S+@\S+: Permission denied \(|^Permission denied \([a-z,-]+\)\./m;
const NO_ANSWER = new RegExp(`^ssh: connect to host|${UNANSWERED.source}`, 'm');

const CHECK_HOST = 'Check its address and SSH port, and that it is up, or leave it out with --host.';
const LET_IN =
  "sshd's log says why. Raise MaxStartups, or wait out a ban for failed logins (PerSourcePenalties, fail2ban).";

/** Names the very entry, which may be an address or have a port, and the file that holds it. */
function forgetKey(said: string): string {
  const name = /host key for (\S+) has changed/i.exec(said)?.[1];
  const file = /^Offending .*key in (.+):\d+/m.exec(said)?.[1];
  const command = `ssh-keygen -R ${name ? sh(name) : 'HOST'}${file ? ` -f ${sh(file)}` : ''}`;
  return `If it was reinstalled, remove the old key with \`${command}\`. If not, someone may be in between: do not go on.`;
}

/** Host keys, the user's keys and ciphers, which fail alike at the host and at its jump host. */
function loginCauses(said: string, login: string, jump?: string): Cause[] {
  const hostKey = jump ? `the SSH host key of ${jump}` : 'its SSH host key';
  const accept = `Check and accept the key with \`${login} -o StrictHostKeyChecking=ask\``;
  const key = /^Permissions \d+ for '(.+)' are too open/m.exec(said)?.[1] ?? 'KEY';
  const ownKeys: Cause[] = [
    [/^Permissions \d+ for /m, 'ssh ignores a private key that others can read', `Run \`chmod 600 ${sh(key)}\`.`],
    [
      /^Warning: Identity file .* not accessible|^no such identity|^Load key /m,
      'ssh cannot read the private key',
      'Set ssh.identity_file, or IdentityFile in your ssh_config, to a private key that you can read.',
    ],
  ];
  return [
    [
      /host key for .* has changed|IDENTIFICATION HAS CHANGED(?![^]*has changed)/i,
      `${hostKey} has changed`,
      forgetKey(said),
    ],
    [
      /^Host key verification failed/m,
      `${hostKey} is not known`,
      `${accept}${jump ? '' : ', or set ssh.accept_new_host_keys'}.`,
    ],
    [
      /Too many authentication failures/,
      `${jump ?? 'sshd'} hung up after ssh had offered too many wrong keys`,
      `Set ${jump ? 'its IdentityFile' : 'ssh.identity_file'} to the right key, and \`IdentitiesOnly yes\` in your ssh_config.`,
    ],
    // Faults of this machine's keys matter only where the login was then refused.
    ...(DENIED.test(said) ? ownKeys : []),
    [
      /^Unable to negotiate/m,
      `ssh and ${jump ?? 'its sshd'} have no algorithm in common`,
      'Allow one of those that it offers in your ssh_config.',
    ],
  ];
}

/** What sshd and PAM tell a user whose key was accepted. */
function accountCauses(whose: string): Cause[] {
  return [
    [/^Your account has expired/m, `${whose} has expired`, 'As root there, run `chage -E -1 USER`.'],
    [
      /^Password change required/m,
      `the password of ${whose} has expired`,
      'Log in once with ssh, and set a new password.',
    ],
  ];
}

function hostCauses(said: string, { login }: Route): Cause[] {
  return [
    [
      /^Bad owner or permissions on/m,
      'ssh refuses an ssh_config that others can write',
      'Make that file your own, and run `chmod 600` on it.',
    ],
    [/^Can't open user config file/m, 'ssh cannot read its configuration', 'Correct ssh.config_file.'],
    [
      /^(?!.*(Deprecated|Unsupported) option).*line \d+: .*(?=[^]*bad configuration options)/m,
      'your ssh_config has an error',
      'Correct that line.',
    ],
    ...loginCauses(said, login),
    [
      /: Permission denied \((?!.*publickey)/,
      'its sshd takes no keys, and warrenctl does not log in with a password',
      'Set `PubkeyAuthentication yes` in its sshd_config. AuthenticationMethods must be satisfied by a key alone.',
    ],
    [
      DENIED,
      'SSH refused the login',
      'Set ssh.user, and load your key with ssh-add or set ssh.identity_file. warrenctl never asks for an SSH password.',
    ],
    [
      /Could not resolve hostname/,
      'its name does not resolve',
      'Give the host an address, or add it to ~/.ssh/config.',
    ],
    [NO_ANSWER, 'it cannot be reached over SSH', CHECK_HOST, Unreachable],
    [/^banner exchange: .*invalid format/m, 'what answers on its port is not SSH', 'Correct ssh.port.'],
    [DROPPED, 'its sshd keeps dropping the connection before the login', `${LET_IN} Check ssh.port too.`, Dropped],
    [/^channel \d+: open failed/m, 'its sshd allows no session', 'Set MaxSessions to 1 or more in its sshd_config.'],
  ];
}

/** `jump` is the jump host's part of a sentence. Settings in warren.yaml do not reach the login to it. */
function jumpCauses(said: string, jump: string, login = 'ssh JUMP_HOST'): Cause[] {
  const checkJump = `Check the jump host's address, and that it is up: \`${login}\` must work.`;
  return [
    ...loginCauses(said, login, jump),
    [
      DENIED,
      `${jump} refused the login`,
      'Set User and IdentityFile for the jump host in your ssh_config. ssh.user and ssh.identity_file do not apply to it.',
    ],
    ...accountCauses(`the account on ${jump}`),

    [/Could not resolve hostname/, `the name of ${jump} does not resolve`, checkJump],
    [NO_ANSWER, `${jump} does not answer`, checkJump],
    [
      /open failed: administratively prohibited/,
      `${jump} forbids forwarding to it`,
      'On the jump host, set `AllowTcpForwarding local`, let PermitOpen include this host, and add `port-forwarding` to a key that has `restrict`.',
    ],
    // In a chain, the ssh for the next jump host complains too.
    [/open failed: connect failed(?=[^]*UNKNOWN port)/, `${jump} does not answer`, checkJump],
    [
      /connect failed: .*(Name or service|name resolution|Name does not resolve|No address)/,
      `its name does not resolve on ${jump}`,
      'Give the host an address.',
    ],
    [/open failed: connect failed/, `it cannot be reached over SSH from ${jump}`, CHECK_HOST, Unreachable],
    [
      /^Stdio forwarding request failed|^stdio forwarding failed/m,
      `${jump} could not connect to it, or may not`,
      'Check that the host is up, and that the jump host allows TCP forwarding.',
    ],
    [CLOSED, `${jump} keeps dropping the connection before the login`, LET_IN, Dropped],
  ];
}

/** Whether ssh never heard from the host's sshd, so that a jump host or a ProxyCommand may be to blame. */
function failedOnTheWay({ log }: Attempt, route: Route): boolean {
  return Boolean(route.jump ?? route.hasProxyCommand) && (DROPPED.test(log) || UNANSWERED.test(log));
}

/** Whether the jump host's ssh has said too little: it still waited, or the user's LogLevel keeps it quiet. */
export function needsProbe(attempt: Attempt, route: Route): boolean {
  const { log, stderr } = attempt;
  const isVague = stderr.trim() === '' || (/^stdio forwarding failed/m.test(stderr) && !/open failed/.test(stderr));
  return failedOnTheWay(attempt, route) && (isVague || UNANSWERED.test(log));
}

function failureOnTheWay(host: string, { log, stderr }: Attempt, route: Route): Failure {
  const jump = route.jump ? `its jump host ${route.jump.name}` : 'its jump host';
  const known = explained(host, stderr, jumpCauses(stderr, jump, route.jump?.login));
  if (known) return known;
  const way = route.jump ? jump : 'its ProxyCommand';
  const tryIt = `\`${route.login} -v\` shows how far it gets.`;
  if (UNANSWERED.test(log)) {
    return /^Authenticated to /m.test(stderr)
      ? new Unreachable(`${host}: it cannot be reached over SSH from ${way} (no answer).`, CHECK_HOST)
      : new Unavailable(`${host}: nothing answers through ${way}.`, `Check that both ends are up. ${tryIt}`);
  }
  if (route.jump || stderr.trim() === '')
    return new Dropped(
      `${host}: the connection through ${way} keeps being dropped before the login.`,
      `${LET_IN} ${tryIt}`,
    );
  // Those words may be only a banner, so all but a missing program is worth another try.
  const Kind = /not found|No such file/.test(stderr) ? Unavailable : Dropped;
  return new Kind(`${host}: ${way} failed (${lastLine(stderr)}).`, `Correct it in your ssh_config. ${tryIt}`);
}

/** Why ssh ended before it ran its command. */
export function sshFailure(host: string, attempt: Attempt, route: Route): Failure {
  const { status, log, stdout, stderr } = attempt;
  if (status === 'ENOENT')
    return new Unavailable(`${host}: ssh is not installed on this machine.`, "Install OpenSSH's client.");
  if (failedOnTheWay(attempt, route)) return failureOnTheWay(host, attempt, route);
  // A banner may say anything, so little of standard error is believed.
  const said = [log, ...(stderr.match(/^Warning: Identity file .*/gm) ?? [])].join('\n');
  const known = explained(host, said, hostCauses(said, route)) ?? explained(host, stderr, accountCauses('the account'));
  if (known) return known;
  if (typeof status === 'number' && status !== 255) {
    return new Unavailable(
      `${host}: the login works, but runs no commands (${lastLine(stdout) || lastLine(stderr) || `exit status ${status}`}).`,
      'Set ssh.user to a user with a shell, and with no ForceCommand in sshd_config or `command=` on the key.',
    );
  }
  const logged = log.replace(/^(Authenticated to|Transferred:|Bytes per second:) .*/gm, '');
  const words = [lastLine(stderr), lastLine(logged)].filter(Boolean).join('; ') || `ssh ended with ${status}`;
  return new Unavailable(
    `${host}: the SSH login failed (${words}).`,
    `Try \`${route.login} -v\`, and see sshd's log on the host.`,
  );
}

/** The same for an upload or a relay. Beyond sshd's MaxSessions, ssh makes a login of its own for each. */
export function sharingFailure(host: string, stderr: string): Failure {
  if (!CLOSED.test(stderr)) return lostConnection(host, stderr);
  return new Dropped(
    `${host}: its sshd has no session left, and new logins keep being dropped (${lastLine(stderr)}).`,
    'Raise MaxSessions in its sshd_config.',
  );
}
