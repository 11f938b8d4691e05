import { sameAddress } from '../net/address.ts';
import { tryPorts } from './preflight/reachability.ts';
import { addressKey, type Run } from './run.ts';

/** The ports of the stack on which a host that SSH does not reach answers any of the run's. Silence proves nothing. */
export async function openPortsOf(run: Run, name: string): Promise<string[]> {
  const address = run.state.get(addressKey(name));
  // Another host may have been given its address.
  if (!address || run.stack.hosts.some((host) => sameAddress(host.address, address))) return [];
  const found = await run.onEach(run.stack.hosts, async (host) => {
    const ports = run.components.flatMap(({ requires }) => requires?.(run.stack, host)?.ports ?? []);
    const targets = ports.filter(({ scope }) => scope !== 'loopback').map(({ number }) => `tcp/${address}/${number}`);
    return [...(await tryPorts(run, host.name, targets)).matchAll(/\/(\d+) open$/gm)].map(([, port = '']) => port);
  });
  return [...new Set(found.flat())].sort();
}
