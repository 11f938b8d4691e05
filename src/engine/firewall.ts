import { isIP, SocketAddress } from 'node:net';
import { call } from './compile.ts';
import type { Component, HostPhase } from './component.ts';
import type { Port, Protocol, Requirements } from './requirements.ts';
import type { Host, Stack } from './stack.ts';

/** The kind of the changes that templates/host/firewall.sh reports. */
export const FIREWALL_RULE = 'firewall rule';

/** In the order that ufw itself keeps them in. */
function portList(numbers: number[]): string {
  return [...new Set(numbers)].sort((a, b) => a - b).join(',');
}

/** A rule as it is typed after `ufw`. */
export function ufwRule(protocol: Protocol, numbers: number[], source: string): string {
  return `allow proto ${protocol} from ${source} to any port ${portList(numbers)}`;
}

/** The rules that a host needs for these ports, each as `PROTOCOL PORTS SOURCE`. Offline a host may have no address yet. */
export function rulesFor({ members }: Stack, host: Host, ports: Port[], range?: Requirements['range']): string[] {
  const peers = members
    .filter(({ name, address }) => name !== host.name && isIP(address))
    .map(({ address }) => (isIP(address) === 6 ? new SocketAddress({ address, family: 'ipv6' }).address : address));
  const single = (['cluster', 'anyone'] as const).flatMap((scope) =>
    (['tcp', 'udp'] as const).flatMap((protocol) => {
      const own = ports.filter((port) => port.scope === scope && port.protocols.includes(protocol));
      const list = portList(own.map(({ number }) => number));
      return list ? (scope === 'anyone' ? ['any'] : peers).map((source) => `${protocol} ${list} ${source}`) : [];
    }),
  );
  return [...single, ...(range ? peers.map((source) => `tcp ${range.first}:${range.last} ${source}`) : [])];
}

function firewallPhase(stack: Stack, component: Component): HostPhase[] {
  const { config, hosts } = stack;
  const needs = (host: Host): Requirements | undefined => component.requires?.(stack, host);
  if (!config.firewall || !hosts.some(needs)) return [];
  const rules = (host: Host): string[] => {
    const { ports = [], range } = needs(host) ?? {};
    return config.firewall === 'ufw' ? rulesFor(stack, host, ports, range) : [];
  };
  return [
    {
      title: `Firewall for ${component.name}`,
      hosts,
      opensPorts: true,
      isFirst: true,
      resources: (host) => [{ kind: 'script', text: call('ensure_rules', ...rules(host)), identifies: true }],
    },
  ];
}

/** The component, with a first phase that opens its ports where the configuration asks for that. */
export function withFirewall(component: Component): Component {
  return { ...component, phases: (stack) => [...firewallPhase(stack, component), ...component.phases(stack)] };
}
