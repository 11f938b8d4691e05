import type { HostResource } from '../../engine/resources.ts';
import { CONTAINER_ADDRESS, PATHS } from './names.ts';
import type { Site } from './route.ts';
import { file, step } from './steps.ts';

const paths = PATHS.dnsmasq;

/** The drop-in for a dnsmasq that serves the host already. */
export function dnsmasqResources(site: Site): HostResource[] {
  const { method, domain, port, reverse, upstreams, containers, render } = site;
  if (method !== 'dnsmasq') return [];
  const zones = reverse.length > 0 ? render('dns/dnsmasq-reverse.conf.hbs', { zones: reverse, port }) : null;
  const settings = render('dns/dnsmasq.conf.hbs', {
    domain,
    port,
    upstreams,
    reverse: zones !== null && paths.reverse,
    containers: containers !== undefined && CONTAINER_ADDRESS,
  });
  // Not a service resource, since only the host knows which further file must name the drop-in.
  return [
    step('begin_service', 'dnsmasq'),
    file(paths.reverse, zones, { identifies: true }),
    file(paths.settings, settings, { merge: 'fit_drop_in' }),
    step('finish_dnsmasq'),
  ];
}

export function retireDnsmasq(): HostResource {
  return step('retire_dnsmasq', ...Object.values(paths));
}
