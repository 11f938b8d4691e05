import type { ApiResource, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { Failure } from '../../../errors.ts';
import { isOwnJob, nomadApi } from '../../nomad/client.ts';
import { requireSubmit } from '../../nomad/permissions.ts';
import { requireEndlessRetries } from '../../nomad/retries.ts';
import { servingBrokers } from '../cluster/health.ts';
import { REVOKED_CAS } from '../../pki/names.ts';
import { spreadLeaders } from '../cluster/leaders.ts';
import { requireOneToSpare } from '../cluster/spare-broker.ts';
import { holdingImages } from '../image/hold.ts';
import { isKeptOnHosts } from '../image/supply.ts';
import { takesClients } from '../mend/look.ts';
import { JOB, ROTATED } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { reschedule } from './allocations.ts';
import { requireOpenNodes } from './closed-nodes.ts';
import { stopsAnother } from './deployment-rules.ts';
import { deployOrRevert, stopJob } from './deployment.ts';
import { isEmpty, type JobDiff, onlyPlaces, sideOf } from './diff.ts';
import { requireSameBrokers } from './identity.ts';
import { IMAGE_KEY, imageOf, withLiveImage } from './live-image.ts';
import { placeBrokers } from './placement.ts';
import {
  countOf,
  deploymentStatus,
  hostsOf,
  isRunning,
  type Job,
  liveAllocations,
  postAsSubmitter,
  readJob,
  restartsOf,
  scoped,
  stableJob,
  submitterToken,
} from './read.ts';
import { jobFile, offlinePlacement, type Placement } from './render.ts';
import { checkUpgrade, enableFeatureFlags, type Upgrade } from './upgrade.ts';

interface JobPlan {
  Diff: JobDiff;
}

/** The job as Nomad itself reads the file. */
async function parse(run: Run, text: string): Promise<object> {
  const api = await nomadApi(run);
  const [job, token] = await Promise.all([
    api.call<object>('POST', scoped(run, 'jobs/parse'), { JobHCL: text }),
    submitterToken(run),
  ]);
  return { ...job, ...token };
}

async function submit(run: Run, text: string): Promise<void> {
  await postAsSubmitter(run, 'jobs', { Job: await parse(run, text) });
  await deployOrRevert(run);
}

/** A broker that fails at every start is running for much of the time, so one that has restarted is asked. */
async function isAllDown(run: Run, job: Job): Promise<boolean> {
  const running = (await liveAllocations(run)).filter(isRunning);
  if (running.some((allocation) => restartsOf(allocation) === 0)) return false;
  if (running.length > 0 && (await servingBrokers(run)).length > 0) return false;
  // One that Nomad or Consul has lost sight of may serve all the same.
  return !(await run.onEach(hostsOf(job), (host) => takesClients(run, host))).includes(true);
}

/** Nomad stops a broker as soon as it has a new version of the job, unless it first has a failed one to replace. */
async function makeRoom(run: Run, job: Job, restarts: boolean): Promise<void> {
  const lacksOne = (await liveAllocations(run)).length < countOf(job);
  // While Nomad waited to replace it, another would be stopped.
  if (lacksOne && (await deploymentStatus(run, job)) === 'failed') await reschedule(run);
  else if (restarts) await requireOneToSpare(run, job);
}

/** Nomad takes the same job for no change, but makes a new version, with a new deployment, of one that is scaled. */
async function deployAnew(run: Run, job: Job): Promise<void> {
  const [group] = job.TaskGroups;
  await makeRoom(run, job, stopsAnother(job, await liveAllocations(run)));
  const body = { Target: { Group: group?.Name }, Count: group?.Count, Message: 'warrenctl apply' };
  await (await nomadApi(run)).call('POST', scoped(run, `job/${JOB}/scale`), body);
  await deployOrRevert(run);
}

/** Brokers that never worked, or are all down, wait for each other. One at a time, they would never start. */
function coldStart(run: Run, text: string): Omit<Pending, 'action'> {
  return {
    note: 'no cluster is serving, so all brokers start anew',
    perform: () => stopJob(run).then(() => submit(run, text)),
  };
}

/** What is left to do for a job that Nomad has as it should be, but that may not have reached every broker. */
async function resumption(run: Run, job: Job, text: string, status: string | undefined): Promise<Pending | undefined> {
  const action = 'resume';
  if (status === 'running')
    return { action, note: 'its deployment was interrupted', perform: () => deployOrRevert(run) };
  if (status !== 'failed') return undefined;
  const anew = { note: 'its deployment has failed', perform: () => deployAnew(run, job) };
  // Those that run are left running, or one without data might start before them and found a cluster of its own.
  return { action, ...((await isAllDown(run, job)) ? coldStart(run, text) : anew) };
}

async function change(run: Run, rabbitmq: RabbitmqConfig, job: Job, text: string): Promise<Pending | undefined> {
  // First, since a Nomad that has yet to be upgraded may not read the job, and a refused step must still be said now.
  const upgrade = await checkUpgrade(run, rabbitmq, imageOf(job));
  notes(run).upgrade = upgrade;
  const plan = await postAsSubmitter<JobPlan>(run, `job/${JOB}/plan`, { Job: await parse(run, text), Diff: true });
  const status = await deploymentStatus(run, job);
  if (isEmpty(plan.Diff)) return resumption(run, job, text, status);

  const shown = { action: 'update', before: sideOf(plan.Diff, 'Old'), after: sideOf(plan.Diff, 'New') };
  const neverWorked = (status === 'running' || status === 'failed') && (await stableJob(run)) === undefined;
  const noted = (note?: string): Partial<Pending> => ({
    note: [upgrade?.note, note].filter(Boolean).join('; ') || undefined,
    irreversible: upgrade && true,
  });
  if (neverWorked || (await isAllDown(run, job))) {
    const cold = coldStart(run, text);
    return { ...shown, ...cold, ...noted(cold.note) };
  }
  const restarts = !onlyPlaces(plan.Diff);
  async function perform(): Promise<void> {
    // An interrupted change is first led to its end, or put back, so that this one starts from a whole cluster.
    if (status === 'running')
      await deployOrRevert(run).catch((error: unknown) =>
        error instanceof Failure ? run.progress.note(error.message) : Promise.reject(error),
      );
    await makeRoom(run, job, restarts);
    if (upgrade?.isNewSeries) await enableFeatureFlags(run);
    await submit(run, text);
  }
  return { ...shown, ...noted(restarts ? 'restarts the brokers one at a time' : undefined), perform };
}

/** The job as it should be. */
interface Intent {
  /** The section, with the image that the job is to have. */
  rabbitmq: RabbitmqConfig;
  placement: Placement;
}

export interface JobWork extends Intent {
  job: Job | undefined;
  pending: Pending | undefined;
}

/** What a run has learnt of the job, so that the image and the job together ask Nomad no more than the job alone. */
function notes(run: Run): { intent?: Intent; work?: Promise<JobWork>; upgrade?: Upgrade } {
  return run.once('notes on the job', () => ({}));
}

async function findWork(run: Run, section: RabbitmqConfig): Promise<JobWork> {
  const job = await readJob(run);
  if (job && !isOwnJob(job)) {
    throw new Failure(
      `Nomad has a job named ${JOB} that warrenctl did not make.`,
      'It was left as it is. Choose another nomad.namespace.',
    );
  }
  await requireSameBrokers(run, job);
  const rabbitmq = await withLiveImage(run, section, job);
  const intent = { rabbitmq, placement: await placeBrokers(run, rabbitmq, job) };
  notes(run).intent = intent;
  const rotated = { time: run.state.get(ROTATED), revokedCas: run.state.get(REVOKED_CAS) };
  const text = jobFile(run.stack, rabbitmq, intent.placement, rotated);
  await Promise.all([requireSubmit(run, rabbitmq.volume), requireEndlessRetries(run, intent.placement.hosts)]);
  if (job && !job.Stop) {
    const pending = await change(run, rabbitmq, job, text);
    // A rollout would stop a broker there, and could not start it again.
    if (pending) await requireOpenNodes(run, intent.placement.hosts);
    return { ...intent, job, pending };
  }
  await requireOpenNodes(run, intent.placement.hosts);
  // The data of a stopped job is still on its hosts.
  const { note } = (await checkUpgrade(run, rabbitmq, run.state.get(IMAGE_KEY) ?? imageOf(job))) ?? {};
  return { ...intent, job, pending: { action: 'create', after: text, note, perform: () => submit(run, text) } };
}

/** What the job's resource will find when it is next observed, unless `forgetWork` comes between. */
export function previewWork(run: Run, section: RabbitmqConfig): Promise<JobWork> {
  return (notes(run).work = findWork(run, section));
}

export function forgetWork(run: Run): void {
  notes(run).work = undefined;
}

/** As the plan found it or, where Nomad could not be asked, as the configuration and the state tell. */
export async function intendedJob(run: Run, section: RabbitmqConfig): Promise<Intent> {
  return (
    notes(run).intent ?? {
      rabbitmq: await withLiveImage(run, section, undefined),
      placement: offlinePlacement(run.stack, section),
    }
  );
}

/** The brokers' job in Nomad. */
export function jobResource(stack: Stack, section: RabbitmqConfig): ApiResource {
  return {
    id: JOB,
    kind: 'Nomad job',
    name: JOB,
    artifact: { path: `nomad/${JOB}.nomad.hcl`, content: jobFile(stack, section, offlinePlacement(stack, section)) },
    async observe(run) {
      const work = notes(run).work ?? findWork(run, section);
      forgetWork(run);
      const { job, rabbitmq, placement, pending } = await work;
      if (!pending || !job || job.Stop) return pending;
      const perform = async (): Promise<void> => {
        const earlier = [job, await stableJob(run)].flatMap((version) => imageOf(version) ?? []);
        await holdingImages(
          run,
          placement.hosts,
          [rabbitmq.image, ...earlier],
          isKeptOnHosts(run.config, rabbitmq, placement),
          () => pending.perform(),
        );
        if (placement.count > 1) await spreadLeaders(run);
      };
      return { ...pending, perform };
    },
    foresee(run) {
      const { upgrade } = notes(run);
      return upgrade && { note: upgrade.note, irreversible: true };
    },
    async undo(run) {
      const job = await readJob(run);
      return job && !job.Stop && isOwnJob(job) ? { action: 'stop', perform: () => stopJob(run) } : undefined;
    },
  };
}
