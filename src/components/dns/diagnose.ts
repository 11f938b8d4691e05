import type { Connection } from '../../host/connection.ts';
import { sh } from '../../text/escape.ts';
import { LOOPBACK, STUB } from './names.ts';
import { ask, type Reply } from './query.ts';
import { redirects, runsUnbound, type Site } from './route.ts';
import { functions } from './steps.ts';

/** A name that every Consul knows. */
export function consulName({ domain }: Site): string {
  return `consul.service.${domain}`;
}

/** The sh words for the ordinary names to try. */
export function ordinaryNames({ probeName }: Site): string {
  return probeName ? sh(probeName) : '$(planning || likely_names)';
}

/** The loopback addresses whose port 53 the method needs, as /proc/net spells them. */
export function ownPort53({ method, entry }: Site): string {
  return [...(method === 'resolved' ? [] : ['0100007F']), ...(entry === STUB ? ['3500007F'] : [])].join('|');
}

/** Runs sh that prints `key value...` lines, and gives the words after a key. */
async function gather(connection: Connection, site: Site, lines: string[]): Promise<(key: string) => string[]> {
  const parts = ['upstreams', 'inspect', ...(site.method === 'dnsmasq' ? ['dnsmasq-settings'] : [])];
  const output = await connection.run([functions(site.render, ...parts), ...lines].join('\n'));
  const rows = output.split('\n').map((line) => line.split(' ').filter(Boolean));
  return (key) => rows.flatMap(([first, ...words]) => (first === key ? words : []));
}

/** What the C library makes of names. */
export interface Lookups {
  consul: string[];
  /** The ordinary names that were tried, and those of them that resolve. */
  tried: string[];
  resolving: string[];
  nameservers: string[];
  hasMusl: boolean;
  /** The servers that should get ordinary names, as `address` or `address@port`. */
  upstreams: string[];
}

export async function lookUp(connection: Connection, site: Site): Promise<Lookups> {
  const words = await gather(connection, site, [
    `timeout 4 getent ahosts ${sh(consulName(site))} | sed 's/ .*//; s/^/consul /' &`,
    `names=${ordinaryNames(site)}`,
    'echo tried $names; echo resolving $(resolving $names); wait',
    'read_resolv_conf /etc/resolv.conf; echo nameservers $nameservers',
    site.method === 'dnsmasq' ? `read_dnsmasq ${sh(site.domain)}; find_dnsmasq_upstreams` : 'find_upstreams',
    'echo upstreams $upstreams; ! has_musl || echo musl yes',
  ]);
  return {
    consul: [...new Set(words('consul'))],
    tried: words('tried'),
    resolving: words('resolving'),
    nameservers: words('nameservers'),
    hasMusl: words('musl').length > 0,
    upstreams: site.upstreams.length > 0 ? site.upstreams : words('upstreams'),
  };
}

export const REAPPLY = 'Run `warrenctl apply dns`.';

/** What Consul's own reply about a name that always exists says of the agent. Undefined where it is sound. */
export function agentFault({ domain, port }: Site, { status }: Reply): string | undefined {
  switch (status) {
    case 'NOERROR':
      return undefined;
    case 'unreachable':
      return `The Consul agent is down: nothing listens on ${LOOPBACK}:${port}. Start it, or set dns.port to its DNS port.`;
    case 'NXDOMAIN':
      return `Consul answers on ${port} but hides its catalog, so its ACL token for DNS is missing. Give the agent a DNS or default token that reads nodes and services.`;
    default:
      return `Consul listens on ${port} but gives no answer. Check that it has a leader, and that its domain is ${domain}.`;
  }
}

export function resolverName({ entry, method }: Site): string {
  if (entry === STUB) return 'systemd-resolved';
  if (method === 'dnsmasq') return 'dnsmasq';
  return method === 'unbound' ? 'Unbound' : 'the redirect';
}

/** What is broken between the host's resolver and Consul, where something plainly is. */
export async function hopFault(connection: Connection, site: Site): Promise<string | undefined> {
  const isDnsmasq = site.method === 'dnsmasq';
  const services = [
    ...(site.entry === STUB ? ['systemd-resolved'] : []),
    ...(runsUnbound(site) ? ['unbound'] : []),
    ...(isDnsmasq ? ['dnsmasq'] : []),
  ];
  const redirect = `iptables -w -t nat -S OUTPUT | grep -c -e '--dport 53 .*REDIRECT --to-ports ${site.port}$'`;
  const words = await gather(connection, site, [
    isDnsmasq ? 'read_dnsmasq_service' : 'dnsmasq_pid=',
    `echo holder $(port_53_holder ${sh(ownPort53(site))} $dnsmasq_pid)`,
    ...services.map((name) => `read_service ${name}; $running || echo stopped ${name}`),
    ...(redirects(site) ? [`echo redirects $(${redirect})`] : []),
  ]);
  const [[holder], [stopped], [rules = 0]] = [words('holder'), words('stopped'), words('redirects')];
  if (holder && site.port !== 53) return `Port 53 is taken by ${holder}. Stop it, then run \`warrenctl apply dns\`.`;
  if (stopped) return `The resolver is down: ${stopped} is not running. ${REAPPLY}`;
  return redirects(site) && Number(rules) < 2
    ? `The redirect from port 53 to ${site.port} is absent. ${REAPPLY}`
    : undefined;
}

/** Names the first broken hop, counting from Consul, when `resolver` does not answer for Consul's names. */
export async function brokenHop(connection: Connection, site: Site, resolver = resolverName(site)): Promise<string> {
  const [reply] = await ask(connection, [LOOPBACK, site.port], [consulName(site), 'SRV']);
  return (
    agentFault(site, reply) ??
    (await hopFault(connection, site)) ??
    `Consul answers on ${site.port}, but ${resolver} is not forwarding to it. ${REAPPLY}`
  );
}

/** Why programs do not ask the host's resolver, or do not ask it alone. */
export function bypass({ method, entry, facts }: Site, { nameservers, hasMusl }: Lookups): string | undefined {
  // musl takes the first answer from any server, so in a file of warrenctl's there must be no second.
  const isRaced =
    method === 'dnsmasq'
      ? hasMusl && nameservers.some((server) => !/^(127\.|::1$)/.test(server))
      : facts.resolvConf === 'file' && nameservers.length > 1;
  if (nameservers[0] === entry && !isRaced) return undefined;
  const cure = method === 'dnsmasq' ? `Make ${entry} its only server, and find what rewrote the file.` : REAPPLY;
  return `/etc/resolv.conf bypasses the resolver: it lists ${nameservers.join(', ') || 'no server'}, not ${entry} alone. ${cure}`;
}
