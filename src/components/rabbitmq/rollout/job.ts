import { onFailure } from '../../../async.ts';
import type { ApiResource, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { Failure } from '../../../errors.ts';
import type { JobDiff } from '../../../programs/nomad/shapes.ts';
import { isOwnJob, nomadOf } from '../../nomad/client.ts';
import { requireFitNomad } from '../../nomad/external.ts';
import { REVOKED_CAS } from '../../pki/names.ts';
import { servingBrokers, spreadLeaders } from '../cluster/health.ts';
import { requireOneToSpare } from '../cluster/spare-broker.ts';
import { takesClients } from '../control.ts';
import { holdingImages } from '../image/docker.ts';
import { isKeptOnHosts } from '../image/supply.ts';
import { JOB, ROTATED } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { requireOpenNodes } from '../job/allocations.ts';
import { stopsAnother } from './deployment-rules.ts';
import { deployOrRevert, stopJob } from './deployment.ts';
import { isEmpty, onlyPlaces, sideOf } from '../job/diff.ts';
import { requireSameBrokers } from '../job/identity.ts';
import { placeBrokers } from '../job/placement.ts';
import {
  asSubmitter,
  countOf,
  deploymentStatus,
  hostsOf,
  IMAGE_KEY,
  imageOf,
  isRunning,
  type Job,
  liveAllocations,
  readJob,
  restartsOf,
  stableJob,
  submitJob,
  withLiveImage,
} from '../job/read.ts';
import { jobFile, offlinePlacement, type Placement } from '../job/render.ts';
import { checkUpgrade, enableFeatureFlags, type Upgrade } from './upgrade.ts';

async function submit(run: Run, text: string): Promise<void> {
  await submitJob(run, await nomadOf(run).parse(text));
  await deployOrRevert(run);
}

async function diffOf(run: Run, text: string): Promise<JobDiff> {
  const parsed = nomadOf(run).parse(text);
  // The token is made while Nomad reads the file.
  const planned = asSubmitter(run, async (VaultToken) => nomadOf(run).plan(JOB, { ...(await parsed), VaultToken }));
  return (await Promise.all([parsed, planned]))[1];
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
  if (lacksOne && (await deploymentStatus(run, job)) === 'failed') await nomadOf(run).reschedule(JOB);
  else if (restarts) await requireOneToSpare(run, job);
}

/** Nomad takes the same job for no change, but makes a new version, with a new deployment, of one that is scaled. */
async function deployAnew(run: Run, job: Job): Promise<void> {
  await makeRoom(run, job, stopsAnother(job, await liveAllocations(run)));
  await nomadOf(run).scale(JOB, job.TaskGroups[0]?.Name, countOf(job), 'warrenctl apply');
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

async function change(run: Run, job: Job, text: string, upgrade: Upgrade | undefined): Promise<Pending | undefined> {
  const diff = await diffOf(run, text);
  const status = await deploymentStatus(run, job);
  if (isEmpty(diff)) return resumption(run, job, text, status);

  const shown = { action: 'update', before: sideOf(diff, 'Old'), after: sideOf(diff, 'New') };
  const neverWorked = (status === 'running' || status === 'failed') && (await stableJob(run)) === undefined;
  const noted = (note?: string): Partial<Pending> => ({
    note: [upgrade?.note, note].filter(Boolean).join('; ') || undefined,
    irreversible: upgrade && true,
  });
  if (neverWorked || (await isAllDown(run, job))) {
    const cold = coldStart(run, text);
    return { ...shown, ...cold, ...noted(cold.note) };
  }
  const restarts = !onlyPlaces(diff);
  async function perform(): Promise<void> {
    // An interrupted change is first led to its end, or put back, so that this one starts from a whole cluster.
    if (status === 'running') await onFailure(deployOrRevert(run), ({ message }) => run.progress.note(message));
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

async function intentFor(run: Run, section: RabbitmqConfig, job: Job | undefined): Promise<Intent> {
  const rabbitmq = await withLiveImage(run, section, job);
  return { rabbitmq, placement: await placeBrokers(run, rabbitmq, job) };
}

/** As the configuration and the state alone tell. */
export async function offlineIntent(run: Run, section: RabbitmqConfig): Promise<Intent> {
  return { rabbitmq: await withLiveImage(run, section, undefined), placement: offlinePlacement(run.stack, section) };
}

/** As a plan finds it, which also reports why Nomad cannot tell. */
export async function intendedJob(run: Run, section: RabbitmqConfig): Promise<Intent> {
  const live = readJob(run).then((job) => intentFor(run, section, job));
  return onFailure(live, () => offlineIntent(run, section));
}

/** `onUpgrade` hears of one before Nomad is shown the job, which a Nomad that has yet to be upgraded may not read. */
async function findWork(run: Run, section: RabbitmqConfig, onUpgrade: (upgrade?: Upgrade) => void): Promise<JobWork> {
  const job = await readJob(run);
  if (job && !isOwnJob(job)) {
    throw new Failure(
      `Nomad has a job named ${JOB} that warrenctl did not make.`,
      'It was left as it is. Choose another nomad.namespace.',
    );
  }
  await requireSameBrokers(run, job);
  const { rabbitmq, placement } = await intentFor(run, section, job);
  const rotated = { time: run.state.get(ROTATED), revokedCas: run.state.get(REVOKED_CAS) };
  const text = jobFile(run.stack, rabbitmq, placement, rotated);
  await requireFitNomad(run, rabbitmq.volume, placement.hosts);
  if (job && !job.Stop) {
    const upgrade = await checkUpgrade(run, rabbitmq, imageOf(job));
    onUpgrade(upgrade);
    const pending = await change(run, job, text, upgrade);
    // A rollout would stop a broker there, and could not start it again.
    if (pending) await requireOpenNodes(run, placement.hosts);
    return { rabbitmq, placement, job, pending };
  }
  await requireOpenNodes(run, placement.hosts);
  // The data of a stopped job is still on its hosts.
  const { note } = (await checkUpgrade(run, rabbitmq, run.state.get(IMAGE_KEY) ?? imageOf(job))) ?? {};
  return {
    rabbitmq,
    placement,
    job,
    pending: { action: 'create', after: text, note, perform: () => submit(run, text) },
  };
}

/** The image's resource comes first and needs the same answers. Through these, the two ask Nomad only once. */
export interface JobResource extends ApiResource {
  /** What the next `observe` will find, unless `forget` comes between. */
  preview(run: Run): Promise<JobWork>;
  forget(): void;
}

/** The brokers' job in Nomad. */
export function jobResource(stack: Stack, section: RabbitmqConfig): JobResource {
  let previewed: Promise<JobWork> | undefined;
  let upgrade: Upgrade | undefined;
  const find = (run: Run): Promise<JobWork> => findWork(run, section, (found) => (upgrade = found));
  return {
    id: JOB,
    kind: 'Nomad job',
    name: JOB,
    artifact: { path: `nomad/${JOB}.nomad.hcl`, content: jobFile(stack, section, offlinePlacement(stack, section)) },
    preview: (run) => (previewed = find(run)),
    forget: () => void (previewed = undefined),
    async observe(run) {
      const work = previewed ?? find(run);
      previewed = undefined;
      const { job, rabbitmq, placement, pending } = await work;
      if (!pending || !job || job.Stop) return pending;
      const perform = async (): Promise<void> => {
        const earlier = [job, await stableJob(run)].flatMap((version) => imageOf(version) ?? []);
        const staysKept = isKeptOnHosts(run.config, rabbitmq, placement);
        await holdingImages(run, placement.hosts, [rabbitmq.image, ...earlier], staysKept, () => pending.perform());
        if (placement.count > 1) await spreadLeaders(run);
      };
      return { ...pending, perform };
    },
    foresee: () => upgrade && { note: upgrade.note, irreversible: true },
    async undo(run) {
      const job = await readJob(run);
      // Brokers in another namespace would go on running without their logins.
      if (!job) await requireSameBrokers(run, job);
      return job && !job.Stop && isOwnJob(job) ? { action: 'stop', perform: () => stopJob(run) } : undefined;
    },
  };
}
