import { fetchSnapshot, onceReady } from '../../backup/steps.ts';
import type { Backup } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { type AclService, restoreWithAcls } from '../agent/acl-restore.ts';
import { consulApi, TOKEN_HEADER } from './client.ts';
import { consulDomain } from './names.ts';
import { deregister, gossipMembers } from './removal.ts';

const SERVICE: AclService = {
  program: 'Consul',
  api: consulApi,
  tokenHeader: TOKEN_HEADER,
  snapshotPath: '/v1/snapshot',
  file: 'consul.snap',
};

/** The old agents are healthy in the snapshot, so DNS would give their addresses, and they would keep their names. */
async function dropOldAgents(run: Run): Promise<void> {
  const api = await consulApi(run);
  const members = await gossipMembers(run);
  const checks = await api.get<{ Node: string; CheckID: string }[]>('/v1/health/state/any');
  // A node without this check is no agent. Someone registered it by hand, and it stays.
  const agents = new Set(checks.filter(({ CheckID }) => CheckID === 'serfHealth').map(({ Node }) => Node));
  for (const { ID, Node } of await api.get<{ ID: string; Node: string }[]>('/v1/catalog/nodes')) {
    if (agents.has(Node) && !members.some(({ id }) => id === ID)) await deregister(run, Node);
  }
}

export const consulBackup: Backup = {
  describe: (config) => ({ version: config.consul?.version, settings: { domain: consulDomain(config) } }),
  save: async (run, spool) => ({
    [SERVICE.file]: await fetchSnapshot('Consul', await consulApi(run), SERVICE.snapshotPath, spool),
  }),
  async restore(run, component, saved) {
    await restoreWithAcls(run, component, saved, SERVICE);
    await onceReady('Consul to drop the old hosts', () => dropOldAgents(run));
  },
};
