import { manages } from '../../config/rule.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { UsageFailure } from '../../errors.ts';
import type { Facts } from '../../host/facts.ts';
import { consulDomain } from '../consul/names.ts';
import { LOOPBACK, STUB } from './names.ts';
import { reverseZone } from './reverse.ts';
import type { DnsConfig } from './schema.ts';

export type Method = Exclude<DnsConfig['method'], 'auto'>;

/** One host, and the way that a name takes there from a program to Consul. Generators and checks look at nothing else. */
export interface Site {
  host: Host;
  facts: Facts;
  render: Stack['render'];
  method: Method;
  domain: string;
  port: number;
  /** The reverse zones that go to Consul too. */
  reverse: string[];
  upstreams: string[];
  /** The first server in resolv.conf. */
  entry: string;
  /** What answers Docker's containers. */
  containers: 'resolved' | 'unbound' | 'dnsmasq' | undefined;
  /** Nomad's component, which runs after this one, sees to the host's Docker. */
  getsDocker: boolean;
  probeName: string | undefined;
}

/** The versions of systemd from which resolved can do each thing. */
const SINCE = { stub: 231, linkServers: 243, ports: 246, extraListener: 247 };
/** resolved takes at most 256 domains. */
const MOST_ADDRESSES = 250;

/** Whether resolved stands between programs and their servers. */
export function usesStub({ resolved, resolvConf, systemdVersion }: Facts): boolean {
  return resolved !== 'off' && resolvConf !== 'file' && systemdVersion >= SINCE.stub;
}

/** Why Consul cannot be the first server asked. It answers only its own names, so others need a way round it. */
function needsForwarder(facts: Facts, { upstreams }: DnsConfig): string | undefined {
  if (facts.init !== 'systemd') return 'it does not run systemd';
  if (facts.resolvConf === 'file') return 'neither systemd-resolved nor resolvconf writes its resolv.conf';
  if (!usesStub(facts)) return undefined;
  if (facts.resolved === 'global') return 'systemd-resolved has a global DNS= or Domains=, which Consul would displace';
  if (facts.resolved === 'bare') return 'systemd-resolved has no per-link server for other names';
  if (upstreams.length > 0 && facts.systemdVersion < SINCE.linkServers)
    return `dns.upstreams needs systemd ${SINCE.linkServers}`;
  return undefined;
}

function needsRedirect(facts: Facts): string | undefined {
  if (!usesStub(facts)) return 'it does not use systemd-resolved';
  return facts.systemdVersion < SINCE.ports
    ? `systemd ${facts.systemdVersion} cannot ask on a port other than 53`
    : undefined;
}

/** The one place that picks a host's method: the lightest that works there, unless the configuration names one. */
function methodFor({ name, facts }: Host, dns: DnsConfig): Method {
  const obstacles = {
    resolved: needsForwarder(facts, dns) ?? needsRedirect(facts),
    iptables: needsForwarder(facts, dns),
    unbound: undefined,
    // Stored facts have no dnsmasq, so it is the host that refuses this one.
    dnsmasq: undefined,
  };
  const lightest = obstacles.iptables ? 'unbound' : obstacles.resolved ? 'iptables' : 'resolved';
  const best = facts.dnsmasq ? 'dnsmasq' : lightest;
  if (dns.method === 'auto') return best;
  if (!obstacles[dns.method]) return dns.method;
  throw new UsageFailure(
    `${name} cannot use dns.method ${dns.method}: ${obstacles[dns.method]}.`,
    `Leave the method out, and it uses ${best}. Nothing was changed.`,
  );
}

function reverseZones({ config, members }: Stack, dns: DnsConfig): string[] {
  const own =
    manages(config, 'consul') && members.length <= MOST_ADDRESSES ? members.map(({ address }) => address) : [];
  return [...new Set((dns.reverse ?? own).flatMap((network) => reverseZone(network) ?? []))];
}

function entryFor(method: Method, facts: Facts): string {
  if (method === 'dnsmasq') return facts.dnsmasq ?? LOOPBACK;
  return usesStub(facts) && (method !== 'unbound' || facts.resolvConf === 'resolved') ? STUB : LOOPBACK;
}

function listenerFor(method: Method, { systemdVersion }: Facts): Site['containers'] {
  if (method === 'dnsmasq') return 'dnsmasq';
  return method === 'resolved' && systemdVersion >= SINCE.extraListener ? 'resolved' : 'unbound';
}

export function siteOf(stack: Stack, dns: DnsConfig, host: Host): Site {
  const { config, render } = stack;
  const { facts } = host;
  const method = methodFor(host, dns);
  const getsDocker = host.roles.includes('worker') && manages(config, 'nomad');
  return {
    host,
    facts,
    render,
    method,
    domain: dns.domain ?? consulDomain(config),
    port: dns.port ?? config.consul?.dns_port ?? 8600,
    reverse: reverseZones(stack, dns),
    upstreams: dns.upstreams,
    entry: entryFor(method, facts),
    containers: (dns.docker ?? (facts.docker || getsDocker)) ? listenerFor(method, facts) : undefined,
    getsDocker,
    probeName: dns.probe_name,
  };
}

export function runsUnbound({ method, containers }: Site): boolean {
  return method === 'unbound' || containers === 'unbound';
}

/** Whether a forwarder on the host, Unbound or dnsmasq, is what asks the servers for other names. */
export function hasForwarder({ method }: Site): boolean {
  return method === 'unbound' || method === 'dnsmasq';
}

/** Whether port 53 is redirected to Consul. */
export function redirects({ method, port }: Site): boolean {
  return method === 'iptables' && port !== 53;
}
