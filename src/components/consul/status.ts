import type { ServiceStatus } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { type RaftStatistics, standingOf } from '../agent/raft.ts';
import { agentStatuses, externalStatus } from '../agent/status.ts';
import { consulAgentApi, consulApi } from './client.ts';
import { CONSUL } from './names.ts';

export function consulStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.consul?.external) {
    return externalStatus(async () => ({
      state: (await (await consulApi(run)).get('/v1/status/leader')) ? 'up' : 'leaderless',
    }));
  }
  return agentStatuses(run, 'Consul', CONSUL.httpsPort, run.stack.hosts, async (host) => {
    const { Config, Stats } = await (
      await consulAgentApi(run, host)
    ).get<{ Config: { Version: string }; Stats: { raft?: RaftStatistics } }>('/v1/agent/self');
    return { version: Config.Version, state: Stats.raft ? (standingOf(Stats.raft) ?? 'leaderless') : 'client' };
  });
}
