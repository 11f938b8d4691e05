import type { Run } from '../../engine/run.ts';
import { nomadApi } from './client.ts';
import { jobNamespace } from './names.ts';

/**
 * Finds out while planning whether an external Nomad's token may submit a job with a host volume. Nomad checks that
 * only on a submission, so this makes one that is bound to an index which no job has, and that therefore stores nothing.
 */
export async function requireSubmit(run: Run, volume: string): Promise<void> {
  if (!run.config.nomad?.external) return;
  const task = { Name: 'probe', Driver: 'docker', Config: { image: 'none' } };
  const group = { Name: 'probe', Tasks: [task], Volumes: { data: { Name: 'data', Type: 'host', Source: volume } } };
  const Job = { ID: 'warrenctl-probe', Datacenters: ['none'], TaskGroups: [group] };
  const body = { Job, EnforceIndex: true, JobModifyIndex: Number.MAX_SAFE_INTEGER };
  const request = { method: 'POST', path: `/v1/jobs?namespace=${jobNamespace(run.config)}`, body };
  await (await nomadApi(run)).requirePermission(request);
}
