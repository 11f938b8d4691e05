import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { onExit } from 'signal-exit';
import type { Config, HostConfig } from '../config/types.ts';
import { sh } from '../text/escape.ts';
import { type CommandLine, finish } from './child.ts';
import { loginQueue } from './dropped.ts';
import { requestForward, throughForward } from './forward.ts';
import { relay, relayArguments } from './relay.ts';
import { findRoute } from './route.ts';
import { asSocket } from './socket.ts';
import { needsProbe, sharingFailure, sshFailure } from './ssh-causes.ts';
import type { Transport } from './transport.ts';

const PROBE_SECONDS = 8;

const options = (...settings: string[]): string[] => settings.flatMap((setting) => ['-o', setting]);

// Hosts are reached in parallel, so ssh must never ask a question, and a dead link must end in time.
export const UNATTENDED = options(
  'BatchMode=yes',
  'ConnectTimeout=15',
  'ServerAliveInterval=10',
  'ServerAliveCountMax=3',
  'RemoteCommand=none',
  'ClearAllForwardings=yes',
);

/** A socket's path may be about 100 bytes long, and macOS's temporary folder uses half of that. */
export function socketFolder(): string {
  return mkdtempSync(join(tmpdir().length > 40 ? '/tmp' : tmpdir(), 'warren-'));
}

/** The user's own OpenSSH. One connection carries the shell, uploads and every API call. */
export function sshTransport(
  ssh: Config['ssh'],
  name: string,
  host: HostConfig,
  despiteDrops = loginQueue(),
): Transport {
  const folder = socketFolder();
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const forget = onExit(remove);
  const control = join(folder, 'ssh');
  const logFile = join(folder, 'log');
  const log = (): string => readFileSync(logFile, 'utf8');
  const config = ssh.config_file ? ['-F', ssh.config_file] : [];
  const { user, port: sshPort, identity_file: identity } = { ...ssh, ...host.ssh };
  const login = [
    ...(user ? ['-l', user] : []),
    ...(sshPort ? ['-p', String(sshPort)] : []),
    ...(identity ? ['-i', identity] : []),
    ...(ssh.accept_new_host_keys ? options('StrictHostKeyChecking=accept-new') : []),
  ];
  const destination = host.address ?? name;
  /** The socket that leads to each port. It is asked for once, and lasts as long as the connection. */
  const forwards = new Map<string, Promise<string | false>>();
  const dialled = new Set<Duplex>();
  let [sockets, hasRelayed, isClosed] = [0, false, false];

  function commandLine(manner: string[], args: string[]): CommandLine {
    const command = ['exec', 'sh', ...args].map(sh).join(' ');
    return ['ssh', ...config, ...login, ...UNATTENDED, '-T', '-S', control, ...manner, '--', destination, command];
  }

  // Vagrant's level hides why a connection failed, and the default one shows banners.
  const share = (args: string[]): CommandLine => commandLine(options('ControlMaster=no', 'LogLevel=ERROR'), args);

  const dial: Transport['dial'] = async (address, port, forwardsTcp, session) => {
    const key = `${address} ${port}`;
    if (forwardsTcp && !forwards.has(key))
      forwards.set(key, requestForward(control, join(folder, String(sockets++)), address, port));
    const path = forwardsTcp && (await forwards.get(key));
    const socket = asSocket(async (carry, hasAnswered) => {
      if (path && !isClosed) {
        const logged = log().length;
        await throughForward(path, carry);
        if (hasAnswered() || isClosed) return;
        // The facts miss `restrict` on a key, PermitOpen, and settings in other files. Only trying shows those.
        if (!log().includes('administratively prohibited', logged)) throw new Error('connection refused');
        forwards.set(key, Promise.resolve(false));
      }
      hasRelayed = true;
      await session;
      if (isClosed) throw new Error('its SSH connection is closed');
      await relay(name, share(relayArguments(address, port)), carry, despiteDrops);
    });
    dialled.add(socket.once('close', () => dialled.delete(socket)));
    return socket;
  };

  return {
    open(args) {
      // A log of its own keeps this ssh's words apart from a jump host's, from banners, and from the shell's.
      writeFileSync(logFile, '');
      rmSync(control, { force: true });
      forwards.clear();
      // Scripts and files shrink to a quarter, and a large cluster is mostly hosts that get nothing else. Servers are left
      // out: they get the programs and give the snapshots, which are packed already, and ssh would only slow those down.
      const compression = host.roles.includes('server') ? [] : options('Compression=yes');
      const master = options('ControlMaster=yes', 'ControlPersist=no', 'LogLevel=VERBOSE');
      return commandLine(['-E', logFile, ...master, ...compression], args);
    },
    share,
    despiteDrops,
    async explain(how, remains) {
      if (how === 'share') return sharingFailure(name, remains.stderr);
      const attempt = { ...remains, log: log() };
      const route = await findRoute(config, [...login, destination]);
      const { stderr } = route.probe && needsProbe(attempt, route) ? await finish(route.probe, PROBE_SECONDS) : attempt;
      return sshFailure(name, { ...attempt, stderr }, route);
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
