import { stripVTControlCharacters } from 'node:util';
import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { nomadApi } from '../nomad/client.ts';
import { jobNamespace, usesWorkloadIdentity } from '../nomad/names.ts';
import { jobToken } from '../pki/brokers.ts';
import { JOB, TASK } from './names.ts';

export interface Job {
  Version: number;
  Stop: boolean;
  Stable: boolean;
  Meta: Record<string, string> | null;
  TaskGroups: {
    Count: number;
    Constraints: { LTarget: string; RTarget: string }[] | null;
    Tasks: { Config: { image?: string } }[];
  }[];
}

export interface Allocation {
  ID: string;
  NodeName: string;
  JobVersion: number;
  DesiredStatus: string;
  ClientStatus: string;
  DeploymentStatus: { Healthy: boolean | null } | null;
  TaskStates: Record<
    string,
    { State: string; Restarts: number; Events: { Type: string; DisplayMessage: string }[] | null } | undefined
  > | null;
}

export interface Deployment {
  ID: string;
  JobVersion: number;
  Status: string;
  StatusDescription: string;
}

/** A path of Nomad's API, in the job's namespace. */
export function scoped({ config }: Run, path: string): string {
  return `/v1/${path}${path.includes('?') ? '&' : '?'}namespace=${jobNamespace(config)}`;
}

export async function readJob<T = Job>(run: Run, part = ''): Promise<T | undefined> {
  return (await (await nomadApi(run)).find<T>(scoped(run, `job/${JOB}${part}`))) ?? undefined;
}

/** Before workload identity, whoever submits a job shows a token with the job's policy. */
export async function submitterToken(run: Run): Promise<{ VaultToken?: string }> {
  return usesWorkloadIdentity(run.config) ? {} : { VaultToken: (await jobToken(run)).token };
}

/** The hosts that a job is pinned to. */
export function hostsOf(job: Job | undefined): string[] {
  return (
    job?.TaskGroups[0]?.Constraints?.find(({ LTarget }) => LTarget === '${node.unique.name}')?.RTarget.split(',') ?? []
  );
}

/** The allocations that Nomad means to run. */
export async function liveAllocations(run: Run): Promise<Allocation[]> {
  const all = (await readJob<Allocation[]>(run, '/allocations')) ?? [];
  return all.filter(
    ({ DesiredStatus, ClientStatus }) =>
      DesiredStatus === 'run' && ['pending', 'running', 'unknown'].includes(ClientStatus),
  );
}

export function isRunning({ TaskStates }: Allocation): boolean {
  return TaskStates?.[TASK]?.State === 'running';
}

export function restartsOf({ TaskStates }: Allocation): number {
  return TaskStates?.[TASK]?.Restarts ?? 0;
}

/** What Nomad and the broker last said about an allocation. */
export async function lastWords(run: Run, { ID, TaskStates }: Allocation): Promise<string> {
  const api = await nomadApi(run);
  const logs = ['stdout', 'stderr'].map(async (type) => {
    const path = scoped(run, `client/fs/logs/${ID}?task=${TASK}&type=${type}&plain=true&origin=end&offset=4000`);
    const { status, text } = await api.send({ path, seconds: 10 }).catch(() => ({ status: 0, text: '' }));
    return status === 200
      ? stripVTControlCharacters(text)
          .split('\n')
          .filter((line) => line.trim())
          .slice(-10)
      : [];
  });
  const events = (TaskStates?.[TASK]?.Events ?? [])
    .slice(-3)
    .map(({ Type, DisplayMessage }) => `${Type}: ${DisplayMessage}`);
  return [...events, ...(await Promise.all(logs)).flat()].map((line) => `  ${line}`).join('\n');
}

/** The latest version of the job that ran as one healthy cluster. */
export async function stableJob(run: Run): Promise<Job | undefined> {
  const history = await unlessRefused(readJob<{ Versions: Job[] }>(run, '/versions'), 404);
  return history?.Versions.find(({ Stable, Stop }) => Stable && !Stop);
}
