import { ownClusters, spareServer } from './quorum.ts';
import type { Return, Run } from './run.ts';
import type { Host } from './stack.ts';

/** Asks each quorum whether a host's services may restart now, and throws if one says no. */
export async function spareHost(run: Run, host: Host, services: string[]): Promise<Return> {
  const returns: (Return | undefined)[] = [];
  for (const { name, cluster } of host.roles.includes('server') ? ownClusters(run) : []) {
    if (services.includes(name)) returns.push(await spareServer(run, cluster, host));
  }
  returns.push(await run.brokers.spare(run, host, services));
  return async () => {
    for (const awaitReturn of returns) await awaitReturn?.();
  };
}
