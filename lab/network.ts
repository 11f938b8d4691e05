import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';

// Every lab has a namespace to itself, so all of them use the same addresses.
export const OPERATOR = '10.77.0.1';
export const RESOLVER = '10.77.0.2';
export const PACKAGES_PORT = 3142;
export const SEARCH_DOMAIN = 'lab.example';
export const ORDINARY_NAME = `www.${SEARCH_DOMAIN}`;
export const ORDINARY_ADDRESS = '10.77.0.3';
export const MOST_HOSTS = 200;

export interface Addresses {
  address: string;
  address6: string;
  mac: string;
  /** The host's link on the bridge side. */
  link: string;
}

/** The addresses of the lab's host number `index`, counting from 0. */
export function addressesOf(index: number): Addresses {
  const last = 11 + index;
  const mac = `02:77:00:00:00:${last.toString(16).padStart(2, '0')}`;
  return { address: `10.77.0.${last}`, address6: `fd77::${last}`, mac, link: `host${last}` };
}

export function namespaceFile(namespace: string): string {
  return `/run/netns/${namespace}`;
}

/** Makes a network namespace that holds a bridge and has no link to anything else. */
export async function createNetwork(namespace: string): Promise<void> {
  await execa`ip netns add ${namespace}`;
  const commands = [
    'link set lo up',
    'link add bridge0 address 02:77:00:00:00:01 type bridge',
    ...[OPERATOR, RESOLVER, ORDINARY_ADDRESS].map((address) => `address add ${address}/24 dev bridge0`),
    'address add fd77::1/64 dev bridge0 nodad',
    'link set bridge0 up',
  ];
  await execa({ input: commands.join('\n') })`ip -netns ${namespace} -batch -`;
  // As a router with no routes, it refuses a stray packet at once, where it would otherwise let the sender time out.
  await execa`ip netns exec ${namespace} sh -c ${'echo 1 >/proc/sys/net/ipv4/ip_forward'}`;
  // Each host gets a small table of sockets. Reading /proc/net/tcp would else go through the whole machine's. From Linux 6.1.
  await execa({
    reject: false,
  })`ip netns exec ${namespace} sh -c ${'echo 2048 >/proc/sys/net/ipv4/tcp_child_ehash_entries'}`;
}

/** Starts DNS and DHCP on the bridge. dnsmasq goes to the background once it listens. */
export async function startResolver(namespace: string, folder: string): Promise<void> {
  const leases = Array.from({ length: MOST_HOSTS }, (_, index) => addressesOf(index));
  const settings = [
    'user=root',
    `pid-file=${folder}/dnsmasq.pid`,
    `log-facility=${folder}/dnsmasq.log`,
    'log-queries',
    'bind-interfaces',
    `listen-address=${RESOLVER}`,
    'no-resolv',
    'no-hosts',
    'local=/#/',
    `host-record=${ORDINARY_NAME},${ORDINARY_ADDRESS}`,
    // Every address is fixed, and syncing a lease file to a busy disk would hold up DNS too.
    'leasefile-ro',
    'dhcp-range=10.77.0.0,static,255.255.255.0,2m',
    'dhcp-authoritative',
    'dhcp-ignore-names',
    'dhcp-ignore-clid',
    'no-ping',
    `dhcp-option=option:router,${OPERATOR}`,
    `dhcp-option=option:dns-server,${RESOLVER}`,
    `dhcp-option=option:domain-name,${SEARCH_DOMAIN}`,
    `dhcp-option=option:domain-search,${SEARCH_DOMAIN}`,
    ...leases.map(({ mac, address }) => `dhcp-host=${mac},${address}`),
  ];
  const file = join(folder, 'dnsmasq.conf');
  await writeFile(file, `${settings.join('\n')}\n`);
  await execa`nsenter --net=${namespaceFile(namespace)} dnsmasq --conf-file=${file}`;
}
