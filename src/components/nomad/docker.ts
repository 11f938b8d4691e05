// What a worker needs to run containers: Docker, and the networks of the two bridges.
import { hostSettings, settingsAt } from '../../config/host-settings.ts';
import { call } from '../../engine/compile.ts';
import type { File, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { sh } from '../../text/escape.ts';
import { atLeast } from '../../version.ts';
import { NOMAD } from './names.ts';

// Debian 13 keeps the command line in a package of its own.
const PACKAGES = { apt: ['docker.io', 'docker-cli?'], apk: ['docker'] };

/** The distribution's Docker, unless the host has one already, perhaps from Docker's own packages. */
export function dockerResources(stack: Stack, { facts }: Host): HostResource[] {
  const { render } = stack;
  const functions = [joinParts(render, 'dns', ['service', 'dockerd']), joinParts(render, 'nomad', ['docker'])];
  return [
    { kind: 'script', text: [...functions, 'expect_docker'].join('\n') },
    dockerRange(stack),
    { kind: 'packages', names: PACKAGES[facts.packageManager], unlessCommand: 'dockerd' },
    ...(facts.init === 'openrc' ? [{ kind: 'service' as const, name: 'cgroups', files: [] }] : []),
    { kind: 'service', name: 'docker', files: [], ready: '[ -S /var/run/docker.sock ]' },
  ];
}

// The ranges of Docker's and Nomad's bridges must hold nothing that their host has to reach.

function withRanges({ members, render }: Stack, line: string): HostResource {
  const peers = members.map(({ address, name }) => `${address} ${name}`).join('\n');
  return {
    kind: 'script',
    text: `peers=${sh(peers)}\n${joinParts(render, 'nomad', ['ranges'])}\n${line}`,
    identifies: true,
  };
}

/** Comes before Docker is installed. */
export function dockerRange(stack: Stack): HostResource {
  return withRanges(stack, `${joinParts(stack.render, 'dns', ['daemon-json'])}\nensure_docker_range`);
}

/** Comes before a client starts. Nomad makes its bridge only for the first job in bridge mode. */
export function bridgeRange(stack: Stack, { name, roles }: Host): HostResource[] {
  const { nomad } = stack.config;
  if (!nomad?.bridge_networking || !roles.includes('worker')) return [];
  const own = String(
    settingsAt(hostSettings(stack.config, 'nomad', name).config, ['client', 'bridge_network_subnet']).at(-1) ?? '',
  );
  return [
    withRanges(stack, call('ensure_nomad_range', `${NOMAD.folder}/bridge.hcl`, own, stack.render('nomad/bridge.hcl'))),
  ];
}

// What a job with `mode = "bridge"` needs of a worker.

/** Nomad's default, where plugins that were installed by hand are. */
const BY_HAND = '/opt/cni/bin';
const WRAPPERS = '/usr/local/lib/nomad-cni';
const PLUGINS = ['bridge', 'firewall', 'host-local', 'loopback', 'portmap'];
const PLUGIN_PACKAGES = {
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
  const { name, folder } = PLUGIN_PACKAGES[host.facts.packageManager];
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
