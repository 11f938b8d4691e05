// The settings of each resolver that a host may have.
import type { HostResource } from '../../engine/resources.ts';
import { CONTAINER_ADDRESS, LOOPBACK, PATHS, STUB } from './names.ts';
import { reverseZone } from './reverse.ts';
import { runsUnbound, type Site, usesStub } from './route.ts';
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
    ownZone: containers !== undefined && reverseZone(CONTAINER_ADDRESS),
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

/** The drop-in for a dnsmasq that serves the host already. */
export function dnsmasqResources(site: Site): HostResource[] {
  const { method, domain, port, reverse, upstreams, containers, render } = site;
  if (method !== 'dnsmasq') return [];
  const paths = PATHS.dnsmasq;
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
  return step('retire_dnsmasq', ...Object.values(PATHS.dnsmasq));
}

/** The networks that containers are given addresses in, and the host's own way in. */
const CONTAINER_NETWORKS = [
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '100.64.0.0/10',
  `${CONTAINER_ADDRESS}/32`,
];
/** Systems older than this systemd ship an Unbound without `forward-no-cache`. Consul's TTL is 0 by default. */
const UNCACHED_SINCE = 240;
/** The same for `ip-freebind`. */
const FREEBIND_SINCE = 231;

/** The servers for other names. None means that the host works them out. */
export function fixedUpstreams({ method, upstreams, facts }: Site): string[] {
  return method !== 'unbound' && usesStub(facts) ? [STUB] : upstreams;
}

/** Unbound as the host's forwarder, or only as that of its containers. */
export function unboundResources(site: Site): HostResource[] {
  if (!runsUnbound(site)) return [];
  const { method, domain, port, reverse, containers, facts, render } = site;
  const paths = PATHS.unbound;
  const uncached = facts.init !== 'systemd' || facts.systemdVersion >= UNCACHED_SINCE;
  const forward = (zones: string[]): string | null =>
    zones.length > 0 ? render('dns/unbound-zones.conf.hbs', { zones, port, uncached }) : null;
  // Where no interface is named, Unbound keeps its own defaults, or those of whoever set it up before.
  const freebind = !containers && (facts.init !== 'systemd' || facts.systemdVersion >= FREEBIND_SINCE);
  const settings = render('dns/unbound.conf.hbs', {
    interfaces: [...(method === 'unbound' && !freebind ? [LOOPBACK] : []), ...(containers ? [CONTAINER_ADDRESS] : [])],
    freebind,
    clients: containers ? CONTAINER_NETWORKS : [],
  });
  const upstreams = fixedUpstreams(site);
  const files = [
    // Debian's package has always read its drop-ins.
    ...(facts.packageManager === 'apk'
      ? [file(paths.main, render('dns/unbound-include.conf'), { merge: 'with_include' })]
      : []),
    // Debian's own hook would hand Unbound every server that resolvconf knows, resolved among them.
    ...(facts.resolvConf === 'resolvconf'
      ? [file(paths.defaults, render('dns/unbound.default'), { merge: 'block_last' })]
      : []),
    file(paths.settings, settings),
    file(paths.domain, forward([domain])),
    file(paths.reverse, forward(reverse), { identifies: true }),
    file(
      paths.upstreams,
      render('dns/unbound-upstreams.conf.hbs', { upstreams }),
      upstreams.length > 0 ? {} : { merge: 'with_upstreams' },
    ),
  ];
  return [
    {
      kind: 'service',
      name: 'unbound',
      files,
      check: `unbound-checkconf "$(staged ${paths.settings})" && unbound-checkconf "$(staged ${paths.domain})"`,
      ready: 'listening 53',
    },
  ];
}

/** Comes last, once nothing leads to Unbound any more, unless dnsmasq needs its port. */
export function retireUnbound(site: Site): HostResource[] {
  return runsUnbound(site) ? [] : [step('retire', 'unbound', ...Object.values(PATHS.unbound))];
}
