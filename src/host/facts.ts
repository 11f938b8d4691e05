import { Failure } from '../errors.ts';
import { type Generation, parseGeneration } from '../state/generation.ts';

export type DhcpClient = 'udhcpc' | 'dhclient' | 'dhcpcd';

/** What a host is and has. Code chooses by these capabilities, never by the distribution's name. */
export interface Facts {
  /** As `ID` and `VERSION_ID` in /etc/os-release, or `VERSION_CODENAME` where there is no number. */
  os: string;
  release: string;
  arch: 'amd64' | 'arm64';
  init: 'systemd' | 'openrc';
  /** 0 without systemd. */
  systemdVersion: number;
  packageManager: 'apt' | 'apk';
  /** Who writes /etc/resolv.conf. `file` is a DHCP client, a person, or warrenctl. */
  resolvConf: 'resolved' | 'resolvconf' | 'file';
  /** Where systemd-resolved has its servers from: only its links, also its global settings, or nowhere. */
  resolved: 'off' | 'links' | 'global' | 'bare';
  /** Where the service dnsmasq serves the host: the address that programs ask, which may be resolved's in front of it. */
  dnsmasq?: string;
  /** Those that are installed, whether or not they run. */
  dhcpClients: DhcpClient[];
  docker: boolean;
}

/** What only a connection can tell. */
export interface LiveFacts {
  /** Each of the host's own addresses, with its interface. */
  interfaces: Map<string, string>;
  /** The address that SSH arrived at, else the first on the default route. */
  primaryAddress: string | undefined;
  /** Seconds by which the host's clock is ahead of this machine's. */
  clockSkew: number;
  /** Whether sshd forwards TCP. Alpine's does not by default. */
  forwardsTcp: boolean;
  /** The TCP ports that something listens on. */
  listening: Set<number>;
  /** The format of the records in /var/lib/warrenctl, and the clusters they name. */
  recordFormat: number | undefined;
  clusters: string[];
  /** The generations of the state that the records have noted. */
  generations: Generation[];
  /** By its file name, each program that warrenctl installed: a release such as `nomad-2.0.4`, or a SHA-256. */
  installed: Map<string, string>;
  /** The data files that were asked about and are there, each with the id that it holds, if any. */
  data: Map<string, string>;
}

const ARCHITECTURES: Record<string, Facts['arch']> = { x86_64: 'amd64', aarch64: 'arm64', arm64: 'arm64' };

export function unsupportedHost(host: string, reason: string): Failure {
  return new Failure(`${host} is not supported: ${reason}.`, 'Nothing was changed on it.');
}

/** Reads the output of templates/host/data.sh. */
export function parseData(output: string): Map<string, string> {
  return new Map([...output.matchAll(/^data (\S+) (.*)$/gm)].map(([, path = '', id = '']) => [path, id]));
}

export function parseGenerations(output: string): Generation[] {
  return [...output.matchAll(/^generation (.*)$/gm)].flatMap(([, text]) => parseGeneration(text) ?? []);
}

/** Reads the output of templates/host/facts.sh. */
export function parseFacts(host: string, output: string): { facts: Facts; live: LiveFacts } {
  const lines = output.split('\n');
  const all = (name: string): string[] =>
    lines.filter((line) => line.startsWith(`${name} `)).map((line) => line.slice(name.length + 1));
  const one = (name: string): string => all(name)[0] ?? '';
  function refuse(reason: string): never {
    throw unsupportedHost(host, reason);
  }

  const facts: Facts = {
    os: one('os'),
    release: one('release'),
    arch: ARCHITECTURES[one('machine')] ?? refuse(`its processor is ${one('machine')}, not amd64 or arm64`),
    init: one('systemd') ? 'systemd' : one('openrc') ? 'openrc' : refuse('it runs neither systemd nor OpenRC'),
    systemdVersion: Number(/\d+/.exec(one('systemd'))?.[0] ?? 0),
    packageManager: one('packages') === 'apk' ? 'apk' : one('packages') ? 'apt' : refuse('it has neither apt nor apk'),
    resolvConf: one('resolv_conf') as Facts['resolvConf'],
    resolved: one('resolved') as Facts['resolved'],
    ...(one('dnsmasq') && { dnsmasq: one('dnsmasq') }),
    dhcpClients: all('dhcp') as DhcpClient[],
    docker: one('docker') !== '',
  };

  const interfaces = new Map(all('address').map((line) => line.split(' ') as [string, string]));
  const arrival = one('arrival').split(' ')[2] ?? '';
  const addresses = [...interfaces.keys()];
  const live: LiveFacts = {
    interfaces,
    primaryAddress: interfaces.has(arrival)
      ? arrival
      : (addresses.find((address) => interfaces.get(address) === one('route')) ?? addresses[0]),
    clockSkew: Number(one('clock')) - Math.floor(Date.now() / 1000),
    forwardsTcp: all('no_forwarding').length === 0,
    listening: new Set(all('listening').map(Number)),
    recordFormat: one('format') ? Number(one('format')) : undefined,
    clusters: [...new Set(all('cluster'))],
    generations: parseGenerations(output),
    installed: new Map(all('installed').map((line) => line.split('.release ') as [string, string])),
    data: parseData(output),
  };
  return { facts, live };
}
