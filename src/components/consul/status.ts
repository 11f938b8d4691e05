import type { ServiceStatus } from '../../engine/component.ts';
import { Run } from '../../engine/run.ts';
import { externalStatus, programStatuses } from '../agent/status.ts';
import { consulCluster, consulOf } from './client.ts';

export function consulStatus(run: Run): Promise<ServiceStatus[]> {
  if (!run.config.consul?.external) return programStatuses(run, consulCluster, run.stack.hosts);
  return externalStatus(async () => ({ state: (await consulOf(run).leader()) ? 'up' : 'leaderless' }));
}
