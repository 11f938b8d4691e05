import { ifAvailable } from '../../async.ts';
import { spareHost } from '../../engine/disturb.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Host } from '../../engine/stack.ts';
import { isServer } from '../agent/roster.ts';
import { vaultServer } from './client.ts';
import { unseal } from './seal.ts';

/** Restarts and unseals a server, unless the quorum depends on it. */
export async function restartServer(run: Run, server: Host): Promise<void> {
  const rejoined = await spareHost(run, server, ['vault']);
  await (await run.connection(server.name)).run('control_service restart vault 9>&-', { seconds: 180 });
  await unseal(run, server);
  await rejoined();
}

/** The servers that act as the leader, while every standby follows another. A short partition can leave OpenBao so. */
export async function falseLeaders(run: Run): Promise<Host[]> {
  const views = await run.onEach(run.stack.hosts.filter(isServer), async (server) => {
    const asking = (await vaultServer(run, server)).read<{ is_self?: boolean; leader_address?: string }>('sys/leader');
    return { server, ...(await ifAvailable(asking)) };
  });
  const leaders = views.filter(({ is_self }) => is_self);
  const followed = new Set(views.flatMap(({ is_self, leader_address }) => (!is_self && leader_address) || []));
  const alone = leaders.filter(({ leader_address = '' }) => !followed.has(leader_address));
  return alone.length < leaders.length ? alone.map(({ server }) => server) : [];
}

/** Such a server fails every write for good, and Consul goes on sending clients to it. */
export const oneLeader: ApiResource = {
  kind: 'Vault',
  name: 'leader',
  isMend: true,
  async observe(run) {
    const servers = await falseLeaders(run);
    if (servers.length === 0) return undefined;
    const note = 'it acts as the leader, and another leads';
    return {
      action: 'restart',
      changes: servers.map(({ name }) => ({ target: name, action: 'restart', kind: 'service', name: 'vault', note })),
      async perform() {
        for (const server of servers) await restartServer(run, server);
      },
    };
  },
};
