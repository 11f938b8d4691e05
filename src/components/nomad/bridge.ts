// What a job with `mode = "bridge"` needs of a worker.
import type { File, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { atLeast } from '../../version.ts';

/** Nomad's default, where plugins that were installed by hand are. */
const BY_HAND = '/opt/cni/bin';
const WRAPPERS = '/usr/local/lib/nomad-cni';
const PLUGINS = ['bridge', 'firewall', 'host-local', 'loopback', 'portmap'];
const PACKAGES = {
  apt: { name: 'containernetworking-plugins', folder: '/usr/lib/cni' },
  apk: { name: 'cni-plugins', folder: '/usr/libexec/cni' },
};
const SETTINGS = '/etc/sysctl.d/60-warrenctl-bridge.conf';
const IN_KERNEL = '/proc/sys/net/bridge/bridge-nf-call-iptables';

/** Where Nomad is to look for the plugins, or nothing where warrenctl brings none. Ubuntu has them from 20.04. */
export function cniPath({ config }: Stack, { facts }: Host): string {
  const isPackaged = facts.os !== 'ubuntu' || atLeast(facts.release, '20.04');
  // Nomad before 2.0 stops looking at the first folder that is missing.
  return config.nomad?.bridge_networking && isPackaged ? `${WRAPPERS}:${BY_HAND}` : '';
}

export function bridgeResources(stack: Stack, host: Host): HostResource[] {
  const { name, folder } = PACKAGES[host.facts.packageManager];
  const isWanted = cniPath(stack, host) !== '';
  const file = (path: string, template: string, mode?: number): File => ({
    kind: 'file',
    path,
    mode,
    content: isWanted ? stack.render(template, { name, folder, byHand: BY_HAND }) : null,
  });
  const files = [
    ...PLUGINS.map((plugin) => file(`${WRAPPERS}/${plugin}`, 'nomad/cni-plugin.sh.hbs', 0o755)),
    file('/etc/modules-load.d/warrenctl-bridge.conf', 'nomad/bridge-modules.conf'),
    file(SETTINGS, 'nomad/bridge-sysctl.conf'),
  ];
  if (!isWanted) return files;
  return [
    { kind: 'packages', names: [name], unlessCommand: `${BY_HAND}/bridge` },
    ...files,
    {
      kind: 'task',
      name: 'pass bridged traffic through iptables',
      // A container cannot load a module, or change this.
      unless: `if [ -e ${IN_KERNEL} ]; then grep -q 1 ${IN_KERNEL} || [ ! -w ${IN_KERNEL} ]; else ! modprobe -n br_netfilter; fi`,
      command: `[ -e ${IN_KERNEL} ] || modprobe br_netfilter; sysctl -p ${SETTINGS}`,
    },
  ];
}
