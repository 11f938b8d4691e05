import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { quote } from '../../config/faults.ts';
import { codeOf, messageOf, UsageFailure } from '../../errors.ts';
import { type Tunnel, tunnel } from '../../operations/tunnel.ts';
import { constants } from 'node:os';
import { DEFAULT_PORTS, type Opening, type TunnelPorts } from '../../operations/visit/ports.ts';
import { type CommonOptions, withSource } from '../options.ts';
import { conclude, formatTable, warn } from '../style.ts';

type Options = CommonOptions & { port?: string[] };

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** A command is told its ports, so any that are free will do. */
function portsOf({ port = [] }: Options, hasCommand: boolean): TunnelPorts {
  const named = port.map((text) => {
    const [, name, number] = /^(\w+)=(\d{1,5})$/.exec(text) ?? [];
    if (name && Number(number) <= 65_535) return [name, Number(number)];
    throw new UsageFailure(`--port should be a name and a port, such as nomad=14646, not ${quote(text)}.`);
  });
  return Object.fromEntries([...(hasCommand ? Object.keys(DEFAULT_PORTS).map((name) => [name, 0]) : []), ...named]);
}

/** While `work` runs, a signal goes to `hear` and does not end this process, which has yet to hang up. */
async function hearingSignals<T>(hear: (signal: NodeJS.Signals) => void, work: Promise<T>): Promise<T> {
  for (const signal of SIGNALS) process.on(signal, hear);
  return work.finally(() => SIGNALS.forEach((signal) => process.off(signal, hear)));
}

async function runThrough({ variables, refusal }: Tunnel, [file = '', ...args]: string[]): Promise<number> {
  const direct = ['127.0.0.1', process.env['no_proxy'] || process.env['NO_PROXY']].filter(Boolean).join(',');
  const child = spawn(file, args, {
    stdio: 'inherit',
    env: { ...process.env, ...variables, no_proxy: direct, NO_PROXY: direct },
  });
  // The terminal sends Ctrl-C to the command too.
  const ending = hearingSignals((signal) => signal === 'SIGINT' || child.kill(signal), once(child, 'exit'));
  const [code, signal] = (await ending.catch((error: unknown) => {
    throw new UsageFailure(
      `${file} ${codeOf(error) === 'ENOENT' ? 'is not installed on this machine.' : `cannot be started: ${messageOf(error)}`}`,
    );
  })) as [number | null, NodeJS.Signals];
  const refused = code !== 0 && refusal();
  if (refused) warn(refused);
  return code ?? 128 + constants.signals[signal];
}

function loginOf({ token, username, password, serverName }: Opening): string {
  if (serverName) return `an application's login, and the TLS server name ${serverName}`;
  return token ? `token ${token}` : username ? `user ${username}, password ${password}` : '-';
}

async function stayOpen({ openings, expires, problems }: Tunnel, options: Options): Promise<number> {
  const stop = new AbortController();
  const left = Date.parse(expires) - Date.now();
  const ending =
    left > 0
      ? sleep(left, true, { signal: stop.signal }).catch(() => false)
      : once(stop.signal, 'abort').then(() => false);
  const waiting = hearingSignals(() => stop.abort(), ending);
  const table = formatTable(
    ['name', 'address', 'log in with'],
    openings.map((each) => [each.name, each.address, loginOf(each)]),
  );
  conclude(options, { ok: true, openings, expires, problems }, `${table}\n\nCtrl-C closes the tunnel.`);
  if (await waiting) warn('The logins have expired. Run `warrenctl tunnel` again.');
  return 0;
}

export const commands = {
  async tunnel(command: string[], options: Options): Promise<number> {
    const ports = portsOf(options, command.length > 0);
    return withSource([], { ...options, ports }, (source, scope) =>
      tunnel(
        source,
        (open) => {
          scope.progress.stop();
          for (const problem of open.problems) warn(problem);
          return command.length > 0 ? runThrough(open, command) : stayOpen(open, options);
        },
        scope,
      ),
    );
  },
};
