import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import type { Config, HostConfig } from '../config/schema.ts';
import { hostAndPort } from '../net/address.ts';
import { sh } from '../text/escape.ts';
import { asRemoteRoot, type CommandLine, type Transport } from './transport.ts';

function loginOptions(ssh: Config['ssh'], host: HostConfig): string[] {
  const { user, port, identity_file: identity } = { ...ssh, ...host.ssh };
  return [
    ...(ssh.config_file ? ['-F', ssh.config_file] : []),
    ...(user ? ['-l', user] : []),
    ...(port ? ['-p', String(port)] : []),
    ...(identity ? ['-i', identity] : []),
    ...(ssh.accept_new_host_keys ? ['-o', 'StrictHostKeyChecking=accept-new'] : []),
    // Hosts are reached in parallel, so ssh must never ask a question, and a dead link must end in time.
    ...[
      'BatchMode=yes',
      'ConnectTimeout=15',
      'ServerAliveInterval=10',
      'ServerAliveCountMax=3',
      'RemoteCommand=none',
      // Vagrant's level hides why a connection failed, and the default one shows banners.
      'LogLevel=ERROR',
    ].flatMap((option) => ['-o', option]),
    '-T',
  ];
}

/** The standard input and output of a relay, as a socket. What the relay says when it fails becomes the error. */
function relay([file, ...args]: CommandLine): Duplex {
  // A run starts many of these, and execa takes as long again to set one up as the system does.
  const child = spawn(file, args);
  let said = '';
  let hasAnswered = false;
  const socket = new Duplex({
    allowHalfOpen: false,
    read: () => child.stdout.resume(),
    write: (chunk: Buffer, _, done) => child.stdin.write(chunk, () => done()),
    final: (done) => child.stdin.end(() => done()),
    destroy(error, done) {
      child.kill();
      done(error);
    },
  });
  child.stdin.on('error', () => {});
  child.stdout.on('data', (chunk: Buffer) => {
    hasAnswered = true;
    if (!socket.push(chunk)) child.stdout.pause();
  });
  child.stderr.on('data', (chunk: Buffer) => (said += chunk.toString()));
  child.on('error', (error) => socket.destroy(error));
  child.on('close', (exitCode) => {
    if (exitCode === 0 || hasAnswered) socket.push(null);
    else socket.destroy(new Error(/refused|^$/.test(said) ? 'connection refused' : said.trim()));
  });
  // Node's HTTP agent expects these of a socket. A pipe has nothing to set.
  const same = (): Duplex => socket;
  return Object.assign(socket, { ref: same, unref: same, setKeepAlive: same, setNoDelay: same, setTimeout: same });
}

/** The user's own OpenSSH. One connection carries the shell, uploads and every API call. */
export function sshTransport(ssh: Config['ssh'], name: string, host: HostConfig): Transport {
  // A socket's path may be about 100 bytes long, and macOS's temporary folder uses half of that.
  const folder = mkdtempSync(join(tmpdir().length > 40 ? '/tmp' : tmpdir(), 'warren-'));
  const close = (): void => rmSync(folder, { recursive: true, force: true });
  const base: CommandLine = ['ssh', ...loginOptions(ssh, host), '-S', join(folder, 'ssh')];
  const destination = ['--', host.address ?? name];
  const shared: CommandLine = [...base, '-o', 'ControlMaster=no', '-o', 'ClearAllForwardings=yes'];
  return {
    open: (command) => [
      ...base,
      '-o',
      'ControlMaster=yes',
      '-o',
      'ControlPersist=no',
      '-o',
      'ClearAllForwardings=yes',
      ...destination,
      asRemoteRoot(command),
    ],
    share: (command) => [...shared, ...destination, asRemoteRoot(command)],
    dial: (address, port, forwardsTcp) =>
      relay(
        forwardsTcp
          ? [...shared, '-W', hostAndPort(address, port), ...destination]
          : [...shared, ...destination, `exec nc ${sh(address)} ${port}`],
      ),
    close,
  };
}
