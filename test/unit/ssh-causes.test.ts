// The words are those of OpenSSH, sudo, sudo-rs and doas. test/slow/getting-in.test.ts has the programs say them.
import { expect, test } from 'vitest';
import { Unavailable, Unreachable } from '../../src/errors.ts';
import { rootFailure, wantsPassword } from '../../src/host/causes.ts';
import { Dropped } from '../../src/host/dropped.ts';
import { needsProbe, sshFailure } from '../../src/host/ssh-causes.ts';

const DIRECT = { login: 'ssh node1' };
const JUMP = { ...DIRECT, jump: { name: 'gate', login: 'ssh gate' } };
const COMMAND = { ...DIRECT, hasProxyCommand: true };

const CLOSED = 'kex_exchange_identification: Connection closed by remote host\r\n';
const NOTHING_CAME = `${CLOSED}Connection closed by UNKNOWN port 65535\r\n`;
const TIMED_OUT = 'Connection timed out during banner exchange\r\nConnection to UNKNOWN port 65535 timed out\r\n';
const DENIED = 'ops@192.0.2.1: Permission denied (publickey).\r\n';
const NO_ROUTE = 'ssh: connect to host 192.0.2.1 port 22: No route to host\r\n';
const FAR_END_DOWN = 'channel 0: open failed: connect failed: No route to host\r\nstdio forwarding failed\r\n';
const CHANGED = `@    WARNING: REMOTE HOST IDENTIFICATION HAS CHANGED!     @\r
Offending ED25519 key in /home/a b/.ssh/known_hosts:3\r
Host key for [192.0.2.1]:2222 has changed and you have requested strict checking.\r
Host key verification failed.\r\n`;

const attempt = (log, stderr = '', more = {}) => ({ status: 255, stdout: '', log, stderr, ...more });

function expectCause(failure, words, kind = Unavailable) {
  expect(`${failure.message}\n${failure.cure}`).toContain(words);
  expect(failure.constructor).toBe(kind);
}

test.each([
  ['it cannot be reached over SSH', NO_ROUTE, Unreachable],
  ['it cannot be reached over SSH', TIMED_OUT, Unreachable],
  ['its name does not resolve', 'ssh: Could not resolve hostname node1: Name or service not known'],
  ['its sshd keeps dropping', CLOSED, Dropped],
  ['its sshd keeps dropping', 'kex_exchange_identification: read: Connection reset by peer', Dropped],
  ['its sshd keeps dropping', 'ssh_exchange_identification: Connection closed by remote host', Dropped],
  ['is not SSH', `${CLOSED}banner exchange: Connection to 192.0.2.1 port 80: invalid format`],
  ['the SSH login failed (Connection closed by 192.0.2.1 port 22)', 'Connection closed by 192.0.2.1 port 22'],
  ["`ssh-keygen -R '[192.0.2.1]:2222' -f '/home/a b/.ssh/known_hosts'`", CHANGED],
  ['`ssh node1 -o StrictHostKeyChecking=ask`', 'Host key verification failed.'],
  ['SSH refused the login', DENIED],
  ['its sshd takes no keys', DENIED.replace('publickey', 'password,keyboard-interactive')],
  ['`chmod 600 /k`', `Permissions 0644 for '/k' are too open.\r\nLoad key "/k": bad permissions\r\n${DENIED}`],
  ['ssh cannot read the private key', `Load key "/k": invalid format\r\n${DENIED}`],
  ['too many wrong keys', 'Received disconnect from 192.0.2.1 port 22:2: Too many authentication failures'],
  ['an ssh_config that others can write', 'Bad owner or permissions on /home/a/.ssh/config'],
  [
    'has an error (c: line 2: Bad',
    'c line 1: Deprecated option "x"\r\nc: line 2: Bad configuration option: y\r\nc: terminating, 1 bad configuration options',
  ],
  ['allows no session', 'channel 1: open failed: connect failed: open failed'],
])('directly: %s', (words, log, kind = Unavailable) => {
  expectCause(sshFailure('node1', attempt(log), DIRECT), words, kind);
});

test.each([
  ['its jump host gate does not answer', NO_ROUTE],
  [
    'the name of its jump host gate does not resolve',
    'ssh: Could not resolve hostname gate: Name or service not known',
  ],
  ['the SSH host key of its jump host gate is not known', 'Host key verification failed.'],
  ['the SSH host key of its jump host gate has changed', CHANGED],
  ['its jump host gate refused the login', DENIED],
  ['the account on its jump host gate has expired', 'Your account has expired; please contact your administrator.'],
  ['forbids forwarding', 'channel 0: open failed: administratively prohibited: open failed'],
  ['it cannot be reached over SSH from its jump host gate', FAR_END_DOWN, Unreachable],
  ['its jump host gate does not answer', FAR_END_DOWN + NOTHING_CAME],
  ['its name does not resolve on', 'channel 0: open failed: connect failed: Name or service not known'],
  ['could not connect to it, or may not', 'Stdio forwarding request failed: Session open refused by peer'],
  ['its jump host gate keeps dropping', CLOSED, Dropped],
  ['its jump host gate keeps dropping', 'Connection closed by 192.0.2.9 port 22', Dropped],
  ['keeps being dropped', 'Authorised use only.\nPermission denied (to all others).\n', Dropped],
])('through a jump host: %s', (words, stderr, kind = Unavailable) => {
  expectCause(sshFailure('node1', attempt(NOTHING_CAME, stderr), JUMP), words, kind);
});

test.each([
  ['from its jump host gate (no answer)', JUMP, 'Authenticated to gate using "publickey".', Unreachable],
  ['nothing answers through its jump host', JUMP, '', Unavailable],
  ['nothing answers through its ProxyCommand', COMMAND, '', Unavailable],
])('silence counts as a dead host only behind a jump host that let us in: %s', (words, route, stderr, kind) => {
  expectCause(sshFailure('node1', attempt(TIMED_OUT, stderr), route), words, kind);
});

test.each([
  ['node1: SSH refused the login', JUMP, attempt(DENIED, 'Host key verification failed. (a banner)')],
  ['the account has expired', DIRECT, attempt('Connection closed by 192.0.2.1 port 22', 'Your account has expired;')],
  [
    '(Please login as the user "ubuntu"',
    DIRECT,
    attempt('', '', { status: 142, stdout: 'Please login as the user "ubuntu"\n' }),
  ],
  [
    'its ProxyCommand failed (sh: 1: exec: aws: not found)',
    COMMAND,
    attempt(NOTHING_CAME, 'sh: 1: exec: aws: not found'),
  ],
  ['ssh is not installed', DIRECT, attempt('', '', { status: 'ENOENT' })],
])('%s', (words, route, remains) => expectCause(sshFailure('node1', remains, route), words));

test.each([
  [true, NOTHING_CAME, ''],
  [true, NOTHING_CAME, 'stdio forwarding failed'],
  [true, TIMED_OUT, 'A banner'],
  [false, NOTHING_CAME, FAR_END_DOWN],
  [false, NOTHING_CAME, DENIED],
  [false, DENIED, ''],
])('the jump host is asked again only where it has said too little: %s (case %#)', (expected, log, stderr) => {
  expect(needsProbe(attempt(log, stderr), JUMP)).toBe(expected);
});

test.each([
  [true, 'sudo: a password is required'],
  [true, 'sudo: unable to resolve host a\nsudo: a password is required'],
  [true, 'sudo-rs: interactive authentication is required'],
  [true, 'sudo: interactive authentication is required'],
  [false, 'doas: Authentication required'],
  [false, 'sudo: sorry, you must have a tty to run sudo'],
])('a password helps: %s, for %s', (expected, said) => expect(wantsPassword(said)).toBe(expected));

test.each([
  ['may not run every command', 'ops is not in the sudoers file.'],
  ['may not run every command', "Sorry, user ops is not allowed to execute '/usr/bin/env' as root on a."],
  ['may not run every command', 'ops is not allowed to run sudo on a.'],
  ['may not run every command', "sudo-rs: I'm sorry ops. I'm afraid I can't do that"],
  ['may not run every command', 'sudo: Sorry, user ops may not run sudo on a.'],
  ['may not run every command', 'doas: Operation not permitted'],
  ['did not accept the password', 'sudo: 1 incorrect password attempt'],
  ['did not accept the password', 'sudo-rs: Maximum 1 incorrect authentication attempts'],
  ['has expired, or is locked', 'sudo: Account or password is expired, reset your password and try again'],
  ['has expired, or is locked', 'sudo: Account validation failure, is your account locked?'],
  ['cannot raise its privileges', 'sudo: sudo must be owned by uid 0 and have the setuid bit set'],
  ['only on a terminal', 'sudo: sorry, you must have a tty to run sudo'],
  ['doas wants a password', 'doas: Authentication required'],
  ['neither sudo nor doas', 'neither sudo nor doas is installed'],
  ['sudo or doas failed (sudo: something new)', 'sudo: something new'],
  ['the connection was lost', ''],
])('becoming root: %s, for "%s"', (words, said) => expectCause(rootFailure('node1', said), words));
