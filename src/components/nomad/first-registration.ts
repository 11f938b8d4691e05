import type { ApiResource } from '../../engine/resources.ts';
import type { Host } from '../../engine/stack.ts';
import { awaitToken } from '../agent/acl-bootstrap.ts';
import { restartAgent } from '../agent/restart.ts';
import { nomadCluster, nomadOf } from './client.ts';

/**
 * From Nomad 1.11, a client that starts together with a new cluster is refused, since there is no key to sign its identity
 * with yet, and tries again after up to 30 s. Nothing runs there so far, so it is restarted.
 */
export function firstRegistration(servers: Host[]): ApiResource {
  return {
    kind: 'Nomad',
    name: 'clients',
    followsUp: true,
    async observe(run) {
      if (!run.isFirstInstall || run.stack.isHeld) return undefined;
      const listed = (await nomadOf(run).nodes()).map(({ Name }) => Name);
      const late = servers.filter(({ name, roles }) => roles.includes('worker') && !listed.includes(name));
      async function perform(): Promise<void> {
        await run.onEach(late, ({ name }) => restartAgent(run, name, 'nomad'));
        await awaitToken(run, nomadCluster);
      }
      return late.length > 0 ? { action: 'restart', changes: [], perform } : undefined;
    },
  };
}
