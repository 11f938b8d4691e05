import type { File, HostResource } from '../../engine/resources.ts';
import type { DhcpClient } from '../../host/facts.ts';
import { LOOPBACK, PATHS } from './names.ts';
import { followsLeases } from './network.ts';
import { type Site, usesStub } from './route.ts';
import { file, program, step } from './steps.ts';

const paths = PATHS.libc;

function refreshHook({ render }: Site, path: string): File {
  return program(path, render('dns/refresh-hook.sh.hbs', { program: PATHS.network.refresh }));
}

/** Lines at the end of a file that a DHCP client's script reads. */
function addedTo({ render }: Site, path: string, template: string): File {
  return file(path, render(template, { program: PATHS.network.refresh }), { merge: 'block_last' });
}

/** What keeps each client off resolv.conf, and hands its servers to Unbound. No client has to restart for it. */
const DHCP_HOOKS: Record<DhcpClient, (site: Site) => File[]> = {
  udhcpc: (site) => [
    refreshHook(site, paths.udhcpcBound),
    refreshHook(site, paths.udhcpcRenew),
    addedTo(site, paths.udhcpc, 'dns/udhcpc.conf'),
  ],
  dhclient: (site) => [
    addedTo(
      site,
      site.facts.packageManager === 'apt' ? paths.dhclientOnApt : paths.dhclientOnApk,
      'dns/dhclient-hook.hbs',
    ),
  ],
  dhcpcd: (site) => [addedTo(site, paths.dhcpcd, 'dns/dhcpcd-hook.hbs')],
};

function ownFile(site: Site): HostResource[] {
  const content = site.render('dns/resolv.conf.hbs', { servers: [LOOPBACK] });
  return [
    ...site.facts.dhcpClients.flatMap((client) => DHCP_HOOKS[client](site)),
    file(paths.resolvConf, content, { merge: 'take_resolv_conf' }),
    step('hand_over_at_boot'),
    step('on_destroy', 'rm -f /run/warrenctl-*.lease'),
  ];
}

function headFile(site: Site): HostResource[] {
  const { method, entry, upstreams, facts, render } = site;
  // Consul refuses other names, and glibc then asks the next server.
  const servers = [entry, ...(method === 'iptables' && !usesStub(facts) ? upstreams : [])];
  return [
    // Debian's hook for Unbound fails once that is stopped.
    step('on_destroy', 'resolvconf -u || :'),
    ...(followsLeases(site) ? [refreshHook(site, paths.resolvconfHook)] : []),
    file(paths.head, render('dns/resolv.conf.hbs', { servers }), { merge: 'block_first' }),
    step('update_resolvconf'),
  ];
}

/** What makes the C library ask the host's resolver, by who writes resolv.conf. */
export function libcResources(site: Site): HostResource[] {
  const byWriter = { file: ownFile, resolvconf: headFile, resolved: () => [step('use_stub')] };
  // With dnsmasq, resolv.conf leads to it already, and may be where it reads its own servers.
  const resources = site.method === 'dnsmasq' ? [step('drop_from_resolvconf')] : byWriter[site.facts.resolvConf](site);
  const written = resources.flatMap((resource) => (resource.kind === 'file' ? [resource.path] : []));
  // A resolv.conf that has since gone to another owner is not to be put back over theirs.
  const unused = Object.values(paths).filter((path) => path !== paths.resolvConf && !written.includes(path));
  return [step('release', ...unused), ...resources];
}
