import type { HostResource } from '../../engine/resources.ts';
import { joinParts } from '../../host/library.ts';
import { CONTAINER_ADDRESS, DAEMON_JSON, STUB } from './names.ts';
import { hasForwarder, type Site, usesStub } from './route.ts';
import { step } from './steps.ts';
import { ownPort53 } from './diagnose.ts';

function ofResolver(site: Site): HostResource[] {
  const { method, domain, port, upstreams, entry, facts } = site;
  if (method === 'dnsmasq') {
    return [
      step('expect_dnsmasq', domain, String(port), upstreams.join(' ')),
      ...(entry === STUB ? [step('expect_stub')] : []),
    ];
  }
  return [
    step('expect_resolver', facts.resolvConf, ...(!hasForwarder(site) && usesStub(facts) ? ['links'] : [])),
    ...(facts.resolvConf === 'file' ? [step('expect_own_resolv_conf')] : []),
    ...(port === 53 ? [] : [step('expect_port_53', ownPort53(site))]),
  ];
}

function ofDocker({ containers, getsDocker, render }: Site): HostResource[] {
  if (!containers) return [];
  return [
    { kind: 'script', text: joinParts(render, 'dns', ['dockerd', 'docker-obstacles']) },
    // On a worker, Nomad's component says so.
    ...(getsDocker ? [] : [step('expect_no_snap')]),
    step('expect_daemon_json', DAEMON_JSON, CONTAINER_ADDRESS),
  ];
}

/** The steps that look for obstacles. They change nothing, and come before all that do. */
export function expectations(site: Site): HostResource[] {
  return [...ofResolver(site), ...ofDocker(site)];
}
