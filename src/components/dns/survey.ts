import type { Connection } from '../../host/connection.ts';
import { sh } from '../../text/escape.ts';
import { STUB } from './names.ts';
import type { Site } from './route.ts';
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
export async function gather(connection: Connection, site: Site, lines: string[]): Promise<(key: string) => string[]> {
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
