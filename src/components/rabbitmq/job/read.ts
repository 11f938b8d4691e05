import { stripVTControlCharacters } from 'node:util';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { Refused } from '../../../net/api.ts';
import { NOMAD_SAYS } from '../../../programs/nomad/messages.ts';
import type { Allocation, Deployment, NomadJob } from '../../../programs/nomad/shapes.ts';
import { nomadOf } from '../../nomad/client.ts';
import { usesWorkloadIdentity } from '../../nomad/names.ts';
import { BROKER_POLICY, JOB, TASK } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { jobToken } from './vault-access.ts';

export type { Allocation, Deployment };
export type Job = NomadJob;
type Constraint = NonNullable<Job['TaskGroups'][number]['Constraints']>[number];

export function readJob(run: Run): Promise<Job | undefined> {
  return nomadOf(run).job(JOB);
}

/** Before workload identity, whoever submits a job shows a token with the job's policy. */
export async function asSubmitter<T>(run: Run, send: (VaultToken: string | undefined) => Promise<T>): Promise<T> {
  const token = usesWorkloadIdentity(run.config) ? undefined : (await jobToken(run)).token;
  try {
    return await send(token);
  } catch (error) {
    // The token was made with the policy, so a Vault that denies this is out of step.
    if (!(error instanceof Refused) || NOMAD_SAYS.policiesLacking.exec(error.message)?.[1] !== BROKER_POLICY)
      throw error;
    const cure = 'Nomad has asked a Vault server that is out of step. See `warrenctl status vault`.';
    throw new Unavailable(error.message, cure);
  }
}

export async function submitJob(run: Run, job: object): Promise<void> {
  await asSubmitter(run, (VaultToken) => nomadOf(run).submit({ ...job, VaultToken }));
}

/** The constraint that pins a job to its hosts. */
export function pinOf(job: Job | undefined): Constraint | undefined {
  return job?.TaskGroups[0]?.Constraints?.find(({ LTarget }) => LTarget === '${node.unique.name}');
}

export function hostsOf(job: Job | undefined): string[] {
  return pinOf(job)?.RTarget.split(',') ?? [];
}

/** How the deployment of the job's latest version stands: `running`, `successful`, `failed` and so on. */
export async function deploymentStatus(run: Run, job: Job): Promise<string | undefined> {
  const deployment = await nomadOf(run).deployment(JOB);
  return deployment?.JobVersion === job.Version ? deployment.Status : undefined;
}

export async function isUnfinished(run: Run, job: Job): Promise<boolean> {
  return (await deploymentStatus(run, job)) === 'running';
}

/** The allocations that Nomad means to run. */
export async function liveAllocations(run: Run): Promise<Allocation[]> {
  const all = (await nomadOf(run).allocations(JOB)) ?? [];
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
  const logs = (['stdout', 'stderr'] as const).map(async (type) => {
    const text = await nomadOf(run)
      .logTail(ID, TASK, type)
      .catch(() => '');
    const lines = stripVTControlCharacters(text).split('\n');
    return lines.filter((line) => line.trim()).slice(-10);
  });
  const events = (TaskStates?.[TASK]?.Events ?? [])
    .slice(-3)
    .map(({ Type, DisplayMessage }) => `${Type}: ${DisplayMessage}`);
  // A broker that keeps failing says the same each time.
  return [...new Set([...events, ...(await Promise.all(logs)).flat()])].map((line) => `  ${line}`).join('\n');
}

/** The latest version of the job that ran as one healthy cluster. */
export async function stableJob(run: Run): Promise<Job | undefined> {
  return (await nomadOf(run).versions(JOB)).find(({ Stable, Stop }) => Stable && !Stop);
}

export function countOf(job: Job): number {
  return job.TaskGroups[0]?.Count ?? 0;
}

/** Nomad forgets a stopped job within hours, so the state too has the image that wrote the brokers' data. */
export const IMAGE_KEY = 'public/versions/rabbitmq-image';

export function imageOf(job: Job | undefined): string | undefined {
  const image = job?.TaskGroups[0]?.Tasks[0]?.Config?.image;
  return typeof image === 'string' ? image : undefined;
}

/** The section with the image that the brokers run, where the file names none. So a new default moves no cluster. */
export async function withLiveImage(run: Run, rabbitmq: RabbitmqConfig, job: Job | undefined): Promise<RabbitmqConfig> {
  if (rabbitmq.image !== rabbitmq.defaultImage || imageOf(job) === rabbitmq.image) return rabbitmq;
  // An image that never worked has written no data, and is not kept.
  const worked = job && (job.Stable ? job : await stableJob(run));
  return { ...rabbitmq, image: imageOf(worked) ?? run.state.get(IMAGE_KEY) ?? rabbitmq.image };
}
