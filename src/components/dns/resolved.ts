import type { HostResource } from '../../engine/resources.ts';
import { CONTAINER_ADDRESS, LOOPBACK, PATHS, STUB } from './names.ts';
import type { Site } from './route.ts';
import { file, step } from './steps.ts';

const PRIVATE_ZONES = [
  ...'corp home home.arpa internal intranet lan local private test'.split(' '),
  ...['10', ...Array.from({ length: 16 }, (_, index) => `${16 + index}.172`), '168.192'].map(
    (network) => `${network}.in-addr.arpa`,
  ),
  'd.f.ip6.arpa',
];

/** The drop-in that sends Consul's names to Consul, to the redirect or to a forwarder. */
export function resolvedResources(site: Site): HostResource[] {
  const { method, domain, port, reverse, entry, containers, facts, render } = site;
  const paths = PATHS.resolved;
  const isOn = facts.resolved !== 'off';
  const isPassedBy = method === 'dnsmasq' ? entry !== STUB : !isOn && method === 'unbound';
  if (isPassedBy) return [step('retire', 'systemd-resolved', ...Object.values(paths))];
  const settings = render('dns/resolved.conf.hbs', {
    server: method === 'resolved' ? `${LOOPBACK}:${port}` : LOOPBACK,
    domain,
    containers: containers === 'resolved' && CONTAINER_ADDRESS,
  });
  const zones = reverse.length > 0 ? render('dns/resolved-reverse.conf.hbs', { zones: reverse }) : null;
  const files = [
    file(paths.settings, settings),
    file(paths.reverse, zones, { identifies: true }),
    file(paths.anchors, render('dns/negative-anchors.hbs', { domain, private: PRIVATE_ZONES })),
  ];
  // Where resolved is off, the files wait for the day that an upgrade switches it on.
  return isOn
    ? [{ kind: 'service', name: 'systemd-resolved', files }, step('spare_service', 'systemd-resolved')]
    : files;
}
