// The brokers' membership as a resource: mended before their job changes, and awaited after.
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable, waitFor } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Cause } from '../../../engine/diagnosis/rules.ts';
import { Hopeless, unlessHopeless } from '../../../engine/diagnosis/watch.ts';
import { QuorumLost } from '../../../engine/membership/loss.ts';
import { addressesOf, recordMembers } from '../../../engine/membership/record.ts';
import type { ApiResource, Change, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { unlessRefused } from '../../../net/api.ts';
import { listed } from '../../../text/words.ts';
import { reschedule, whyNoBroker } from '../job/allocations.ts';
import { deploymentStatus, hostsOf, isOwn, type Job, readJob } from '../job/read.ts';
import { causesIn } from './causes.ts';
import { deleteKey, readKey, writeKey } from './key.ts';
import { lossIn, recordedBrokers } from './loss.ts';
import { isSame, isVoid } from './rules.ts';
import { areWhole, type Survey, surveyBrokers } from './survey.ts';
import { treat, type Treatment, weigh } from './treat.ts';

/** To pull an image, to start and to catch up. */
const SETTLE_SECONDS = 600;
/** A look starts Erlang on each host. */
const LOOK_SECONDS = 4;
/** Nomad tries again every few seconds, and brokers find each other as soon. What lasts this long will stay. */
const LASTING_SECONDS = 60;

export function recordBrokers(run: Run, hosts: string[]): void {
  if (!manages(run.config, 'nomad')) return;
  recordMembers(run.state, 'rabbitmq', addressesOf(run.stack.members.filter(({ name }) => hosts.includes(name))));
}

export function treatmentsIn(run: Run, { cluster, remedies }: Survey): Promise<Treatment[]> {
  return Promise.all(cluster ? remedies.map((remedy) => weigh(run, cluster, remedy)) : []);
}

export async function treatAll(
  run: Run,
  { cluster, recorded }: Survey,
  treatments: Treatment[],
  mayLose = false,
): Promise<void> {
  if (!cluster) return;
  // Brokers from before the guard have written none, and one that gets the guard must know where it belongs.
  if (!recorded) await writeKey(run, cluster.members);
  for (const treatment of treatments) {
    const [first] = treatment.changes;
    run.progress.step('rabbitmq', `RabbitMQ: ${first?.action} ${first?.kind} ${first?.name}`);
    await treat(run, cluster, treatment, mayLose);
  }
}

/** What `apply` may do about a survey. Throws where that could lose messages. */
async function mendFor(run: Run, survey: Survey): Promise<Pending | undefined> {
  const { looks, recorded, cluster } = survey;
  if (isVoid(looks, recorded)) {
    const note = 'no broker has data, so they start a new, empty cluster';
    const perform = (): Promise<void> => deleteKey(run).then(() => recordBrokers(run, []));
    return { action: 'reset', note, irreversible: true, perform };
  }
  const members = looks.filter(({ name, node }) => recorded?.includes(node) ?? recordedBrokers(run).includes(name));
  const loss = cluster ? undefined : lossIn(run, members);
  if (loss) throw new QuorumLost([loss]);
  const treatments = await treatmentsIn(run, survey);
  const risk = treatments.find((each) => each.risk)?.risk;
  if (risk) throw risk;
  if (treatments.length === 0) return undefined;
  const changes = treatments.flatMap((each) => each.changes);
  return { action: 'mend', changes, perform: () => treatAll(run, survey, treatments) };
}

/** Mends what it finds, adds that to `made`, and gives what is still amiss. */
export async function mendBrokers(run: Run, hosts: string[], made: Change[] = []): Promise<Cause[]> {
  const survey = await surveyBrokers(run, hosts, await readKey(run));
  const mend = await mendFor(run, survey);
  await mend?.perform();
  made.push(...(mend?.changes ?? []));
  return causesIn(survey);
}

/** Mends until every broker whose host answers takes clients, or until the same cause has stood for long. */
export async function settleBrokers(run: Run, hosts: string[], made: Change[] = []): Promise<void> {
  const since = new Map<string, number>();
  async function isSettled(): Promise<boolean> {
    const causes = await mendBrokers(run, hosts, made);
    if (causes.length === 0) return true;
    if (causes.some(({ id }) => id === 'service.stopped')) await ifAvailable(reschedule(run));
    const told = await Promise.all(
      causes.map(async (cause) => {
        const why = cause.id === 'service.stopped' ? await whyNoBroker(run, cause.host) : undefined;
        return why
          ? {
              ...cause,
              id: 'broker.unplaced',
              message: `${cause.host}: ${why}`,
              cure: 'Fix what that names, then run again.',
            }
          : cause;
      }),
    );
    const keyOf = ({ id, host }: Cause): string => `${id} ${host}`;
    const isFinal = ({ id }: Cause): boolean => /failing|unplaced|drained|cut-off/.test(id);
    // One that waits for another that is on its way has no fault of its own.
    const isOnItsWay = told.some(({ id }) => !isFinal({ id } as Cause));
    const final = told.filter((cause) => isFinal(cause) && !(isOnItsWay && cause.id === 'broker.cut-off'));
    for (const key of since.keys()) if (!final.some((cause) => keyOf(cause) === key)) since.delete(key);
    for (const cause of final) since.set(keyOf(cause), since.get(keyOf(cause)) ?? Date.now());
    const lasting = final.filter((cause) => Date.now() - (since.get(keyOf(cause)) ?? 0) > LASTING_SECONDS * 1000);
    if (lasting.length > 0) throw new Hopeless(lasting);
    run.progress.step('rabbitmq', `RabbitMQ: waiting for ${listed(told.map(({ host = '' }) => host))}`);
    await sleep(LOOK_SECONDS * 1000);
    throw new Unavailable(told.map(({ message }) => message).join(' '), told[0]?.cure);
  }
  const watched = run.components.filter(({ name }) => name === 'nomad' || name === 'rabbitmq');
  await unlessHopeless(run, watched, () => waitFor('every broker to take clients', SETTLE_SECONDS, isSettled));
}

async function runningJob(run: Run): Promise<Job | undefined> {
  const job = await readJob(run);
  return isOwn(job) && !job?.Stop ? job : undefined;
}

/** The hosts whose brokers are not as they should be, or undefined. A whole cluster is recorded. */
async function troubledHosts(run: Run, job: Job): Promise<string[] | undefined> {
  const hosts = hostsOf(job);
  if (!(await areWhole(run, hosts))) return hosts;
  if (!isSame(hosts, recordedBrokers(run))) recordBrokers(run, hosts);
  return undefined;
}

const MEMBERS = { kind: 'RabbitMQ', name: 'members', isMend: true };

/** Before the job. A rollout needs a whole cluster, so after a mend it waits for one, unless a rollout is under way. */
export const brokerMembers: ApiResource = {
  ...MEMBERS,
  async observe(run) {
    if (!manages(run.config, 'nomad')) return undefined;
    const job = await runningJob(run);
    const recorded = job ? undefined : await unlessRefused(readKey(run), 403);
    const hosts = job ? await troubledHosts(run, job) : recorded && run.stack.workers.map(({ name }) => name);
    if (!hosts) return undefined;
    const mend = await mendFor(run, await surveyBrokers(run, hosts, recorded ?? (await readKey(run))));
    const waits = job && (mend || run.disturbed.size > 0) && (await deploymentStatus(run, job)) === 'successful';
    if (!waits) return mend;
    const changes = mend ? mend.changes : [];
    const perform = async (): Promise<void> => {
      await mend?.perform();
      await settleBrokers(run, hosts, changes);
    };
    return { action: 'await', ...mend, changes, perform };
  },
  // With the key left, brokers on empty disks would wait for the cluster that was purged.
  async undo(run, purge) {
    const isForAll = purge && run.stack.hosts.length === run.stack.members.length;
    if (!isForAll || !(await ifAvailable(unlessRefused(readKey(run), 403)))) return undefined;
    return { action: 'remove', perform: () => deleteKey(run) };
  },
};

/** After the job: every broker takes clients. */
export const brokersBack: ApiResource = {
  ...MEMBERS,
  async observe(run) {
    const job = manages(run.config, 'nomad') ? await runningJob(run) : undefined;
    const hosts = job && (await troubledHosts(run, job));
    if (!hosts || (await deploymentStatus(run, job)) !== 'successful') return undefined;
    const causes = causesIn(await surveyBrokers(run, hosts, await readKey(run)));
    if (causes.length === 0) return undefined;
    const changes = causes.map(({ host = '', message }) => ({
      target: 'rabbitmq',
      action: 'await',
      kind: 'broker',
      name: host,
      note: message.slice(host.length + 2, -1),
    }));
    const perform = (): Promise<void> => settleBrokers(run, hosts, changes).then(() => recordBrokers(run, hosts));
    return { action: 'await', changes, perform };
  },
};
