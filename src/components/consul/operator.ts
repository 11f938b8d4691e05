// What `status` and `env` tell an operator of Consul.
import type { ServiceStatus } from '../../engine/component.ts';
import type { Environment } from '../../engine/lifecycle/parts.ts';
import { Run } from '../../engine/run.ts';
import { agentEnvironment, OPERATOR_TOKEN } from '../agent/environment.ts';
import { externalStatus, programStatuses } from '../agent/status.ts';
import { consulCluster, consulOf } from './client.ts';

export function consulStatus(run: Run): Promise<ServiceStatus[]> {
  if (!run.config.consul?.external) return programStatuses(run, consulCluster, run.stack.hosts);
  return externalStatus(async () => ({ state: (await consulOf(run).leader()) ? 'up' : 'leaderless' }));
}

export function consulEnvironment(run: Run): Promise<Environment> {
  return agentEnvironment(run, consulCluster, (seconds) => consulOf(run).issueManagementToken(OPERATOR_TOKEN, seconds));
}
