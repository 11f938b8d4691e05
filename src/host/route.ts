// How ssh gets to a host. It is looked up only after a login has failed.
import { sh } from '../text/escape.ts';
import { type CommandLine, finish } from './child.ts';

export interface Route {
  /** The command that makes the same login by hand. */
  login: string;
  /** With ProxyJump: the last jump host, and the command that logs in to it by hand. */
  jump?: { name: string; login: string };
  hasProxyCommand?: boolean;
  /** Asks the jump host for the host's port, in a way that may neither ask questions nor keep quiet. */
  probe?: CommandLine;
}

/** The arguments that log in to the last of ProxyJump's hosts, each of which is `[user@]host[:port]` or a URL. */
function jumpLogin(hops: string[]): string[] {
  const last = hops.at(-1) ?? '';
  const earlier = hops.length > 1 ? ['-J', hops.slice(0, -1).join(',')] : [];
  return [...earlier, /:\d+$/.test(last) && !last.startsWith('ssh://') ? `ssh://${last}` : last];
}

/** Asks ssh itself, which knows every Include and Match. `config` is all that ssh hands on to a jump host's login. */
export async function findRoute(config: string[], login: string[]): Promise<Route> {
  const { stdout } = await finish(['ssh', '-G', ...config, ...login], 10);
  const setting = (name: string): string | undefined => new RegExp(`^${name} (.+)$`, 'm').exec(stdout)?.[1];
  const byHand = (args: string[]): string => ['ssh', ...config, ...args].map(sh).join(' ');
  // ssh puts brackets around every address, where only IPv6 needs them.
  const hops = setting('proxyjump')
    ?.replace(/\[([\d.]+)\]/g, '$1')
    .split(',');
  if (!hops) return { login: byHand(login), hasProxyCommand: setting('proxycommand') !== undefined };
  const options = ['BatchMode=yes', 'ConnectTimeout=5', 'LogLevel=VERBOSE', 'ControlMaster=no'];
  const target = ['-W', `[${setting('hostname')}]:${setting('port')}`];
  return {
    login: byHand(login),
    jump: { name: hops.join(','), login: byHand(jumpLogin(hops)) },
    probe: ['ssh', ...config, ...options.flatMap((each) => ['-o', each]), ...target, ...jumpLogin(hops)],
  };
}
