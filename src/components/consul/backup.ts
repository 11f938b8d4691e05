import { Unavailable } from '../../errors.ts';
import type { Backup } from '../../engine/lifecycle/parts.ts';
import { leaderOf, spareServer } from '../../engine/quorum.ts';
import type { Run } from '../../engine/run.ts';
import { Consul } from '../../programs/consul/client.ts';
import { restartAgent } from '../agent/restart.ts';
import { restoreSnapshot, saveSnapshot } from '../agent/snapshot.ts';
import { consulCluster, consulOf } from './client.ts';
import { consulDomain } from './names.ts';

/** A node without this check is no agent: someone registered it by hand. */
async function agentsInCatalog(consul: Consul): Promise<string[]> {
  return (await consul.checks()).filter(({ CheckID }) => CheckID === 'serfHealth').map(({ Node }) => Node);
}

/** The old agents are healthy in the snapshot, so DNS would give their addresses, and they would keep their names. */
async function dropOldAgents(consul: Consul): Promise<void> {
  const members = await consul.members();
  const agents = await agentsInCatalog(consul);
  for (const { ID, Node } of await consul.nodes())
    if (agents.includes(Node) && !members.some(({ id }) => id === ID)) await consul.deregister(Node);
}

/** A leader adds the new agents to its catalog once a minute, and when it is elected. Nothing uses this cluster yet. */
async function restartLeader(run: Run): Promise<void> {
  const leader = await leaderOf(run, consulCluster);
  if (!leader) return;
  const rejoined = await spareServer(run, consulCluster, leader);
  await restartAgent(run, leader.name, 'consul');
  await rejoined?.();
}

/** A broker that starts before its host is listed gets no session, and is stuck for good. */
async function requireNewAgents(consul: Consul): Promise<void> {
  const [members, known] = await Promise.all([consul.members(), agentsInCatalog(consul)]);
  const missing = members.find(({ name, status }) => status === 'alive' && !known.includes(name));
  if (missing) throw new Unavailable(`Its catalog lacks the health of ${missing.name}.`);
}

export const consulBackup: Backup = {
  describe: (config) => ({ version: config.consul?.version, settings: { domain: consulDomain(config) } }),
  save: (run, spool) => saveSnapshot(run, consulCluster, spool),
  async restore(run, component, saved) {
    await restoreSnapshot(run, consulCluster, component, saved);
    await run.waitFor('Consul to drop the old hosts', () => dropOldAgents(consulOf(run)));
    await restartLeader(run);
    await run.waitFor('Consul to list the new hosts', () => requireNewAgents(consulOf(run)));
  },
};
