// The machines in an ssh_config, such as `vagrant ssh-config` prints. OpenSSH says what each name stands for.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { UsageFailure } from '../errors.ts';

/** `proxy` is its ProxyJump or ProxyCommand. */
type Destination = Record<'alias' | 'hostname' | 'user' | 'port' | 'proxy', string>;

const CODE_HOSTS =
  /(^|\.)(github\.com|gitlab\.com|bitbucket\.org|codeberg\.org|sr\.ht|dev\.azure\.com|visualstudio\.com)$/;

/** Connects to nothing, and looks no name up. */
function evaluate(file: string, alias: string): { stdout: string; stderr: string } {
  const words = ['-G', '-v', '-F', file, '-o', 'CanonicalizeHostname=no', '--', alias];
  const { status, stdout, stderr, error } = spawnSync('ssh', words, { encoding: 'utf8', timeout: 10_000 });
  if (status === 0) return { stdout, stderr };
  const complaints = (stderr ?? '').split(/[\r\n]+/).filter((line) => line && !/^(debug\d|OpenSSH_)/.test(line));
  const message = `OpenSSH cannot read ${file}: ${error?.message ?? complaints.slice(0, 3).join(' ')}`;
  throw new UsageFailure(message, 'It must be plain text in UTF-8, without a byte-order mark.');
}

/** `ssh -G` lists no names, but it tells which files it has read. */
function aliasesIn(file: string): string[] {
  const files = [...evaluate(file, 'localhost').stderr.matchAll(/Reading configuration data (.*?)\r?$/gm)];
  const text = files.map(([, path = '']) => readFileSync(path, 'utf8')).join('\n');
  const names = [...text.matchAll(/^[ \t]*Host[ \t=]+([^#\n]*)/gim)].flatMap(
    ([, list = '']) => list.match(/[^\s"]+/g) ?? [],
  );
  return [...new Set(names)].filter((name) => /^[\w:][\w.:-]*$/.test(name));
}

function destinationOf(file: string, alias: string): Destination {
  const { stdout } = evaluate(file, alias);
  const value = (key: string): string => new RegExp(`^(?:${key}) (.*)$`, 'm').exec(stdout)?.[1] ?? '';
  const proxy = value('proxyjump|proxycommand');
  return { alias, hostname: value('hostname'), user: value('user'), port: value('port'), proxy };
}

function whyLeftOut(own: Destination, all: Destination[]): string | undefined {
  const { alias, hostname, user, port, proxy } = own;
  const isLoopback = /^(localhost|127\..*|::1)$/.test(hostname);
  if (user === 'git' || CODE_HOSTS.test(hostname)) return 'it serves git';
  // Vagrant's machines are on other ports of loopback.
  if (alias === 'localhost' || (isLoopback && port === '22' && !proxy)) return 'it is this machine';
  const names = isLoopback ? [alias] : [alias, hostname];
  const isJump = all.some(
    (other) =>
      other !== own && other.proxy !== proxy && other.proxy.split(/[\s,@:[\]'"]+/).some((word) => names.includes(word)),
  );
  if (isJump) return 'it is a jump host';
  const first = all.find((other) => other.hostname === hostname && other.port === port && other.proxy === proxy);
  return first === own ? undefined : `it is another name for ${first?.alias}`;
}

const asLabel = (text: string): string =>
  text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, 58)
    .replace(/^-|-$/g, '');

/** Its first part as a label. Where two would be the same, the whole of it, and then with a number. */
function named(aliases: string[]): string[] {
  const short = aliases.map(
    (alias, index) => (isIP(alias) ? '' : asLabel(alias.replace(/\..*/, ''))) || `node${index + 1}`,
  );
  const isShared = (names: string[], name: string): boolean => names.indexOf(name) !== names.lastIndexOf(name);
  const long = short.map((name, index) => (isShared(short, name) ? asLabel(aliases[index] ?? '') : name));
  return long.map((name, index) => `${long.indexOf(name) < index ? `${name}-${index + 1}` : name}=${aliases[index]}`);
}

/** The hosts, each as NAME=ALIAS, and the names that are no machine of the cluster, each with the reason. */
export function hostsOfSshConfig(file: string): { hosts: string[]; leftOut: string[] } {
  const all = aliasesIn(file).map((alias) => destinationOf(file, alias));
  const reasons = all.map((each) => whyLeftOut(each, all));
  const hosts = named(all.flatMap(({ alias }, index) => (reasons[index] ? [] : alias)));
  const leftOut = all.flatMap(({ alias }, index) => (reasons[index] ? `${alias} is left out: ${reasons[index]}.` : []));
  if (hosts.length > 0) return { hosts, leftOut };
  throw new UsageFailure(
    [`${file} names no host.`, ...leftOut].join(' '),
    `With the machines up, run: vagrant ssh-config >${file}`,
  );
}
