import { call } from '../../engine/compile.ts';
import type { Component } from '../../engine/component.ts';
import type { HostResource } from '../../engine/resources.ts';
import { dnsChecks } from './checks.ts';
import { dockerResources } from './docker.ts';
import { libcResources } from './libc.ts';
import { PATHS } from './names.ts';
import { networkResources } from './network.ts';
import { resolvedResources } from './resolved.ts';
import { redirects, runsUnbound, type Site, siteOf, usesStub } from './route.ts';
import { consulName, ordinaryNames, ownPort53 } from './survey.ts';
import { functions, step } from './steps.ts';
import { retireUnbound, unboundResources } from './unbound.ts';

const ALL_PATHS = Object.values(PATHS).flatMap((paths) => Object.values(paths));

/** In an order that keeps names resolving: what answers comes before what leads to it. */
function resolverResources(site: Site): HostResource[] {
  const { method, facts, render } = site;
  const parts = [...(runsUnbound(site) ? ['upstreams'] : []), 'inspect', 'guard', 'release', 'steps'];
  const guard = `${call('begin_guard', ALL_PATHS.join('\n'), consulName(site))} ${ordinaryNames(site)}`;
  return [
    { kind: 'script', text: functions(render, ...parts) },
    step('expect_resolver', facts.resolvConf, ...(method !== 'unbound' && usesStub(facts) ? ['links'] : [])),
    ...(site.port === 53 ? [] : [step('expect_port_53', ownPort53(site))]),
    ...(redirects(site) ? [{ kind: 'packages' as const, names: ['iptables'] }] : []),
    ...(runsUnbound(site) ? [step('install_unbound')] : []),
    { kind: 'script', text: `# shellcheck disable=SC2046\n${guard}` },
    ...networkResources(site),
    ...unboundResources(site),
    ...resolvedResources(site),
    ...libcResources(site),
    ...retireUnbound(site),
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
      { title: 'DNS', hosts, resources: (host) => resolverResources(siteOf(stack, section, host)) },
      // Docker's containers stop with it, so only one host restarts it at a time.
      {
        title: 'DNS for containers',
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
