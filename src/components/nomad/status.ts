import type { ServiceStatus } from '../../engine/component.ts';
import { Run } from '../../engine/run.ts';
import { externalStatus, programStatuses } from '../agent/status.ts';
import { nomadCluster, nomadOf } from './client.ts';

export function nomadStatus(run: Run): Promise<ServiceStatus[]> {
  if (run.config.nomad?.external)
    return externalStatus(async () => ({ version: (await nomadOf(run).self()).version, state: 'up' }));
  const agents = run.stack.hosts.filter(({ roles }) => roles.length > 0);
  return programStatuses(run, nomadCluster, agents);
}
