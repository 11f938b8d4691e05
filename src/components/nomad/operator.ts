// What `status` and `env` tell an operator of Nomad.
import type { ServiceStatus } from '../../engine/component.ts';
import type { Environment } from '../../engine/lifecycle/parts.ts';
import { Run } from '../../engine/run.ts';
import { agentEnvironment, OPERATOR_TOKEN } from '../agent/environment.ts';
import { managementToken } from '../agent/program.ts';
import { externalStatus, programStatuses } from '../agent/status.ts';
import { nomadCluster, nomadOf } from './client.ts';
import { jobNamespace } from './names.ts';
import { nomadFeatures } from './versions.ts';

export function nomadStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.nomad?.external)
    return externalStatus(async () => ({ version: (await nomadOf(run).self()).version, state: 'up' }));
  const agents = run.stack.hosts.filter(({ roles }) => roles.length > 0);
  return programStatuses(run, nomadCluster, agents);
}

export async function nomadEnvironment(run: Run): Promise<Environment> {
  const { expiringTokens } = nomadFeatures(run.config.nomad?.version ?? '');
  const found = await agentEnvironment(run, nomadCluster, async (seconds) =>
    expiringTokens ? nomadOf(run).issueManagementToken(OPERATOR_TOKEN, seconds) : managementToken(run, 'Nomad'),
  );
  const namespace = jobNamespace(run.config);
  return namespace === 'default' ? found : { ...found, variables: { ...found.variables, NOMAD_NAMESPACE: namespace } };
}
