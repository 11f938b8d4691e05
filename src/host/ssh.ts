import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onExit } from 'signal-exit';
import type { Config, HostConfig } from '../config/schema.ts';
import { requestForward, throughForward } from './forward.ts';
import { relay, relayCommand } from './relay.ts';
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

/** The user's own OpenSSH. One connection carries the shell, uploads and every API call. */
export function sshTransport(ssh: Config['ssh'], name: string, host: HostConfig): Transport {
  // A socket's path may be about 100 bytes long, and macOS's temporary folder uses half of that.
  const folder = mkdtempSync(join(tmpdir().length > 40 ? '/tmp' : tmpdir(), 'warren-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const forget = onExit(remove);
  const control = join(folder, 'ssh');
  const base: CommandLine = ['ssh', ...loginOptions(ssh, host), '-S', control];
  const destination = ['--', host.address ?? name];
  const shared: CommandLine = [...base, '-o', 'ControlMaster=no', '-o', 'ClearAllForwardings=yes'];
  const forwards = new Map<string, Promise<string | undefined>>();

  /** The socket that leads to a port. Each is asked for once, and lasts as long as the connection. */
  function forwardTo(address: string, port: number): Promise<string | undefined> {
    const key = `${address} ${port}`;
    const path = join(folder, String(forwards.size));
    const forward =
      forwards.get(key) ?? requestForward(control, path, address, port).then((isOpen) => (isOpen ? path : undefined));
    forwards.set(key, forward);
    return forward;
  }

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
    async dial(address, port, forwardsTcp) {
      const path = forwardsTcp && (await forwardTo(address, port));
      return path ? throughForward(path) : relay([...shared, ...destination, relayCommand(address, port)]);
    },
    close() {
      forget();
      remove();
    },
  };
}
