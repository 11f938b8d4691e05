import { call } from '../../engine/compile.ts';
import type { Component } from '../../engine/component.ts';
import type { Removal } from '../../engine/lifecycle/parts.ts';
import type { HostResource } from '../../engine/resources.ts';
import { dnsChecks } from './checks.ts';
import { dnsmasqResources, resolvedResources, retireDnsmasq, retireUnbound, unboundResources } from './resolvers.ts';
import { dockerResources, releaseFunctions } from './docker.ts';
import { libcResources } from './libc.ts';
import { PATHS } from './names.ts';
import { networkResources } from './network.ts';
import { expectations } from './obstacles.ts';
import { redirects, runsUnbound, type Site, siteOf } from './route.ts';
import { consulName, ordinaryNames } from './diagnose.ts';
import { functions, step } from './steps.ts';

const ALL_PATHS = Object.values(PATHS).flatMap((paths) => Object.values(paths));
/** The files of templates/dns that every method needs. */
const COMMON_PARTS = ['inspect', 'obstacles', 'guard', 'release', 'steps'];

/** In an order that keeps names resolving: what answers comes before what leads to it. */
function resolverResources(site: Site): HostResource[] {
  const isDnsmasq = site.method === 'dnsmasq';
  const parts = [
    ...(runsUnbound(site) || isDnsmasq ? ['upstreams'] : []),
    ...COMMON_PARTS,
    ...(isDnsmasq ? ['service', 'dnsmasq-settings', 'dnsmasq'] : []),
  ];
  const guard = `${call('begin_guard', ALL_PATHS.join('\n'), consulName(site))} ${ordinaryNames(site)}`;
  return [
    { kind: 'script', text: functions(site.render, ...parts) },
    ...expectations(site),
    ...(redirects(site) ? [{ kind: 'packages' as const, names: ['iptables'] }] : []),
    ...(runsUnbound(site) ? [step('install_unbound')] : []),
    { kind: 'script', text: `# shellcheck disable=SC2046\n${guard}` },
    // dnsmasq shares its addresses with no other resolver, so the one that leaves goes first.
    ...(isDnsmasq ? retireUnbound(site) : [retireDnsmasq()]),
    ...networkResources(site),
    ...unboundResources(site),
    ...resolvedResources(site),
    ...dnsmasqResources(site),
    ...libcResources(site),
    ...(isDnsmasq ? [] : retireUnbound(site)),
    step('end_guard'),
  ];
}

export const dns: Component = {
  name: 'dns',
  phases(stack) {
    const {
      hosts,
      config: { dns: section },
    } = stack;
    if (!section) return [];
    return [
      {
        title: 'DNS',
        after: ['consul: Consul servers'],
        hosts,
        resources: (host) => resolverResources(siteOf(stack, section, host)),
      },
      // Docker's containers stop with it, so only one host restarts it at a time.
      {
        title: 'DNS for containers',
        after: ['dns: DNS'],
        hosts,
        resources: (host) => dockerResources(siteOf(stack, section, host)),
        rollout: {},
      },
    ];
  },
  checks(stack) {
    const section = stack.config.dns;
    return section ? stack.hosts.flatMap((host) => dnsChecks(siteOf(stack, section, host))) : [];
  },
};

export const dnsRemoval: Removal = { beforeUndo: ({ render }) => `${releaseFunctions(render)}\nkeep_all_edits` };
