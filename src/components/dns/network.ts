import type { HostResource } from '../../engine/resources.ts';
import { CONTAINER_ADDRESS, NETWORK_SERVICE, NETWORK_UNDO, PATHS } from './names.ts';
import { hasForwarder, redirects, runsUnbound, type Site, usesStub } from './route.ts';
import { file, functions, program, step } from './steps.ts';
import { fixedUpstreams } from './resolvers.ts';

const paths = PATHS.network;
const RELOAD_UNBOUND = {
  systemd: 'systemctl --no-block reload-or-try-restart unbound',
  openrc: '{ rc-service unbound status && rc-service --nodeps unbound reload; }',
};

/** Whether a DHCP client or resolvconf has something to hand to Unbound. */
export function followsLeases(site: Site): boolean {
  const { resolvConf } = site.facts;
  return (
    runsUnbound(site) && (resolvConf === 'file' || (resolvConf === 'resolvconf' && fixedUpstreams(site).length === 0))
  );
}

function refreshProgram(site: Site): string | null {
  if (!followsLeases(site)) return null;
  const { render, facts } = site;
  return render('dns/refresh.sh.hbs', {
    functions: functions(render, 'upstreams'),
    undo: NETWORK_UNDO,
    forwardZone: fixedUpstreams(site).length === 0 && render('dns/unbound-upstreams.conf.hbs', { upstreams: [] }),
    reload: RELOAD_UNBOUND[facts.init],
  });
}

/** The service that sets up at each boot what no file holds: the redirect, the containers' address, a link's servers. */
export function networkResources(site: Site): HostResource[] {
  const { method, port, upstreams, containers, facts, render } = site;
  const duties = {
    redirect: redirects(site),
    containers: containers && CONTAINER_ADDRESS,
    linkServers: !hasForwarder(site) && usesStub(facts) && upstreams.length > 0 && upstreams,
    refresh: followsLeases(site) && paths.refresh,
  };
  if (!Object.values(duties).some(Boolean)) return [step('retire', NETWORK_SERVICE, ...Object.values(paths))];
  const data = { ...duties, port, program: paths.program, undo: NETWORK_UNDO, dnsmasq: method === 'dnsmasq' };
  const files = [
    program(paths.program, render('dns/network.sh.hbs', data)),
    program(paths.refresh, refreshProgram(site)),
    facts.init === 'systemd'
      ? file(paths.unit, render('dns/network.service.hbs', data))
      : program(paths.init, render('dns/network.openrc.hbs', data)),
  ];
  return [{ kind: 'service', name: NETWORK_SERVICE, files }, step('mend_network', paths.program)];
}
