import { isIP } from 'node:net';
import type { Config, HostConfig, Role } from '../config/types.ts';
import { UsageFailure } from '../errors.ts';
import type { Facts, LiveFacts } from '../host/facts.ts';
import { platformFacts, PLATFORM_NAMES } from '../host/platforms.ts';
import { createRenderer, type Render } from '../text/templates.ts';

/** A host of the cluster, whether or not this run works on it. */
export interface Member {
  name: string;
  roles: Role[];
  /** Where the other hosts reach it: an IP address, or offline perhaps a name. */
  address: string;
}

/** A host that this run works on. */
export interface Host extends Member {
  facts: Facts;
  /** The network interface that has `address`. Unknown offline. */
  interface?: string;
}

/** All that a component's generator may look at. */
export interface Stack {
  config: Config;
  members: Member[];
  servers: Member[];
  workers: Member[];
  hosts: Host[];
  render: Render;
  /** Since a restore, what reaches outside the cluster is not to run. */
  readonly isHeld?: boolean;
}

/** The names of the hosts to work on: those asked for, or all. */
export function selectHosts(config: Config, names: string[] = []): string[] {
  const all = Object.keys(config.hosts);
  const unknown = names.find((name) => !all.includes(name));
  if (unknown)
    throw new UsageFailure(`There is no host named ${unknown}.`, `The hosts are: ${all.join(', ') || 'none'}.`);
  return names.length > 0 ? all.filter((name) => names.includes(name)) : all;
}

/** A host's address in the cluster. Behind NAT, the address that SSH dials is not one that the host has. */
export function clusterAddress(name: string, host: HostConfig, live?: LiveFacts, remembered?: string): string {
  const dialled = host.address ?? name;
  if (host.advertise) return host.advertise;
  if (!live) return remembered ?? dialled;
  const own = [isIP(dialled) ? dialled : undefined, remembered].find(
    (address) => address && live.interfaces.has(address),
  );
  return own ?? live.primaryAddress ?? dialled;
}

export function buildStack(config: Config, members: Member[], hosts: Host[], render: Render): Stack {
  const withRole = (role: Role): Member[] => members.filter(({ roles }) => roles.includes(role));
  return { config, members, servers: withRole('server'), workers: withRole('worker'), hosts, render };
}

/** The stack as the configuration alone describes it. `platform` takes the place of each host's own. */
export function offlineStack(
  config: Config,
  options: { hosts?: string[]; platform?: string; withHosts?: boolean } = {},
): Stack {
  const members = Object.entries(config.hosts).map(([name, host]) => ({
    name,
    roles: host.roles,
    address: clusterAddress(name, host),
  }));
  const selected = new Set(selectHosts(config, options.hosts));
  const hosts = members
    .filter(({ name }) => selected.has(name) && options.withHosts !== false)
    .map((member) => {
      const platform = options.platform ?? config.hosts[member.name]?.platform;
      const facts = platform && platformFacts(platform);
      if (facts) return { ...member, facts };
      throw new UsageFailure(
        platform
          ? `There is no platform named ${platform}.`
          : `hosts.${member.name} has no platform, and it cannot be detected offline.`,
        `Set hosts.${member.name}.platform or --platform to one of: ${PLATFORM_NAMES.join(', ')}.`,
      );
    });
  return buildStack(config, members, hosts, createRenderer(config.templates));
}

export function namesOf<Name>(things: { name: Name }[]): Name[] {
  return things.map(({ name }) => name);
}
