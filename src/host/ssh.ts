import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { onExit } from 'signal-exit';
import type { Config, HostConfig } from '../config/schema.ts';
import { sh } from '../text/escape.ts';
import type { CommandLine } from './child.ts';
import { loginQueue } from './dropped.ts';
import { requestForward, throughForward } from './forward.ts';
import { relay, relayArguments } from './relay.ts';
import { findRoute } from './route.ts';
import { asSocket } from './socket.ts';
import { needsProbe, sharingFailure, sshFailure } from './ssh-causes.ts';
import type { Transport } from './transport.ts';

const options = (...settings: string[]): string[] => settings.flatMap((setting) => ['-o', setting]);

// Hosts are reached in parallel, so ssh must never ask a question, and a dead link must end in time.
const UNATTENDED = options(
  'BatchMode=yes',
  'ConnectTimeout=15',
  'ServerAliveInterval=10',
  'ServerAliveCountMax=3',
  'RemoteCommand=none',
  'ClearAllForwardings=yes',
);

function loginOptions(ssh: Config['ssh'], host: HostConfig): string[] {
  const { user, port, identity_file: identity } = { ...ssh, ...host.ssh };
  return [
    ...(user ? ['-l', user] : []),
    ...(port ? ['-p', String(port)] : []),
    ...(identity ? ['-i', identity] : []),
    ...(ssh.accept_new_host_keys ? options('StrictHostKeyChecking=accept-new') : []),
  ];
}

/**
 * Scripts and files shrink to a quarter, and a large cluster is mostly hosts that get nothing else. Servers are left out:
 * they get the programs and give the snapshots, which are packed already, and ssh would only slow those down.
 */
function compression({ roles }: HostConfig): string[] {
  return roles.includes('server') ? [] : options('Compression=yes');
}

/** The user's own OpenSSH. One connection carries the shell, uploads and every API call. */
export function sshTransport(
  ssh: Config['ssh'],
  name: string,
  host: HostConfig,
  despiteDrops = loginQueue(),
): Transport {
  // A socket's path may be about 100 bytes long, and macOS's temporary folder uses half of that.
  const folder = mkdtempSync(join(tmpdir().length > 40 ? '/tmp' : tmpdir(), 'warren-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const forget = onExit(remove);
  const control = join(folder, 'ssh');
  const logFile = join(folder, 'log');
  const log = (): string => readFileSync(logFile, 'utf8');
  const config = ssh.config_file ? ['-F', ssh.config_file] : [];
  const login = loginOptions(ssh, host);
  const destination = host.address ?? name;
  const forwards = new Map<string, Promise<string | undefined>>();

  const dialled = new Set<Duplex>();

  let [sockets, hasRelayed, isClosed] = [0, false, false];

  function commandLine(manner: string[], args: string[]): CommandLine {
    const command = ['exec', 'sh', ...args].map(sh).join(' ');
    return ['ssh', ...config, ...login, ...UNATTENDED, '-T', '-S', control, ...manner, '--', destination, command];
  }

  // Vagrant's level hides why a connection failed, and the default one shows banners.
  const share = (args: string[]): CommandLine => commandLine(options('ControlMaster=no', 'LogLevel=ERROR'), args);

  /** The socket that leads to a port. Each is asked for once, and lasts as long as the connection. */
  function forwardTo(key: string, address: string, port: number): Promise<string | undefined> {
    const path = join(folder, String(sockets++));
    const forward =
      forwards.get(key) ?? requestForward(control, path, address, port).then((isOpen) => (isOpen ? path : undefined));
    forwards.set(key, forward);
    return forward;
  }

  async function dial(
    address: string,
    port: number,
    forwardsTcp: boolean,
    session?: Promise<unknown>,
  ): Promise<Duplex> {
    const key = `${address} ${port}`;
    const path = forwardsTcp && (await forwardTo(key, address, port));
    const socket = asSocket(async (carry, hasAnswered) => {
      if (path && !isClosed) {
        const logged = log().length;
        await throughForward(path, carry);
        if (hasAnswered() || isClosed) return;
        // The facts miss `restrict` on a key, PermitOpen, and settings in other files. Only trying shows those.
        if (!log().includes('administratively prohibited', logged)) throw new Error('connection refused');
        forwards.set(key, Promise.resolve(undefined));
      }
      hasRelayed = true;
      await session;
      if (isClosed) throw new Error('its SSH connection is closed');
      await relay(name, share(relayArguments(address, port)), carry, despiteDrops);
    });
    dialled.add(socket.once('close', () => dialled.delete(socket)));
    return socket;
  }

  return {
    open(args) {
      // A log of its own keeps this ssh's words apart from a jump host's, from banners, and from the shell's.
      writeFileSync(logFile, '');
      rmSync(control, { force: true });
      forwards.clear();
      const master = options('ControlMaster=yes', 'ControlPersist=no', 'LogLevel=VERBOSE');
      return commandLine(['-E', logFile, ...master, ...compression(host)], args);
    },
    share,
    despiteDrops,
    async explain(how, remains) {
      if (how === 'share') return sharingFailure(name, remains);
      const attempt = { ...remains, log: log() };
      const route = await findRoute(config, [...login, destination]);
      const probed = needsProbe(attempt, route) ? await route.probeJump?.() : undefined;
      return sshFailure(name, { ...attempt, stderr: probed ?? attempt.stderr }, route);
    },
    dial,
    isLoggedIn: () => existsSync(control),
    hasRelayed: () => hasRelayed,
    close() {
      // A relay may have a login of its own, which would keep warrenctl from ending until the service hangs up.
      isClosed = true;
      for (const socket of dialled) socket.destroy();
      forget();
      remove();
    },
  };
}
