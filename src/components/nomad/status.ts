import type { ServiceStatus } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Api } from '../../net/api.ts';
import { standingOf } from '../agent/raft.ts';
import { agentStatuses, externalStatus } from '../agent/status.ts';
import { type AgentSelf, nomadAgentApi, nomadApi } from './client.ts';
import { NOMAD } from './names.ts';

async function read(api: Api): Promise<Omit<ServiceStatus, 'host'>> {
  const { config, stats } = await api.get<AgentSelf>('/v1/agent/self');
  return { version: config.Version.Version, state: stats.raft ? (standingOf(stats.raft) ?? 'leaderless') : 'client' };
}

export function nomadStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.nomad?.external)
    return externalStatus(async () => ({ ...(await read(await nomadApi(run))), state: 'up' }));
  const agents = run.stack.hosts.filter(({ roles }) => roles.length > 0);
  return agentStatuses(run, 'Nomad', NOMAD.port, agents, async (host) => read(await nomadAgentApi(run, host)));
}
