// The brokers' membership as a resource: mended before their job changes, and awaited after.
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import { judge, mend, planned } from '../../../engine/loop/loop.ts';
import { dataOn } from '../../../engine/membership/disk.ts';
import type { ApiResource, Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import { isOwnJob } from '../../nomad/client.ts';
import { servingBrokers, whyNotWhole } from '../cluster/health.ts';
import { takesClients } from '../control.ts';
import { requireOpenNodes, unplacedHosts } from '../job/allocations.ts';
import { deploymentStatus, hostsOf, type Job, readJob } from '../job/read.ts';
import { BROKER_STORE, recordBrokers, recordedBrokers } from '../known-brokers.ts';
import { isSame } from './cluster-rules.ts';
import { deleteKey, readKey } from './key.ts';
import { brokerMender, settleBrokers } from './mend.ts';

/** A broker that hangs would hold a request for much longer. The look from its host then decides. */
const ANSWER_SECONDS = 8;

/** Whether the brokers are one cluster, and all take clients. Until something has changed, it takes no round trip. */
async function areWhole(run: Run, hosts: string[]): Promise<boolean> {
  const open = manages(run.config, 'nomad') ? run.stack.hosts.filter(({ name }) => hosts.includes(name)) : [];
  const data = await run.onEach(open, ({ name }) => dataOn(run, name, BROKER_STORE));
  if (data.some(({ state }) => state !== 'whole')) return false;
  const answers = await Promise.race([
    ifAvailable(Promise.all([whyNotWhole(run, hosts.length), servingBrokers(run)])),
    sleep(ANSWER_SECONDS * 1000, undefined, { ref: false }),
  ]);
  return answers !== undefined && answers[0] === undefined && answers[1].length === hosts.length;
}

/** After a purge, the first broker of the next cluster would else look like the last survivor of this one. */
async function forgetIfAllEmpty(run: Run): Promise<void> {
  const states = await run.onEach(recordedBrokers(run), async (name) =>
    run.stack.hosts.some((host) => host.name === name) ? (await dataOn(run, name, BROKER_STORE)).state : undefined,
  );
  if (states.length > 0 && states.every((state) => state === 'none')) recordBrokers(run, []);
}

async function runningJob(run: Run): Promise<Job | undefined> {
  const job = await readJob(run);
  return isOwnJob(job) && !job?.Stop ? job : undefined;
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
    if (!job) await forgetIfAllEmpty(run);
    const isRecorded = !job && (await unlessRefused(readKey(run), 403));
    const hosts = job ? await troubledHosts(run, job) : isRecorded && run.stack.workers.map(({ name }) => name);
    if (!hosts) return undefined;
    if (job) await requireOpenNodes(run, await unplacedHosts(run, job));
    const mender = brokerMender(hosts);
    const first = await judge(run, mender);
    const isDue = first.steps.length > 0;
    const waits = job && (isDue || run.disturbed.size > 0) && (await deploymentStatus(run, job)) === 'successful';
    const pending = planned(first, () =>
      waits ? settleBrokers(run, hosts, first) : mend(run, mender, 'mended', first),
    );
    return isDue || waits ? pending : undefined;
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
    const isOpen = await run.onEach(hosts, (host) => takesClients(run, host));
    const closed = hosts.filter((_, index) => !isOpen[index]);
    const changes: Change[] = closed.map((name) => ({ target: 'rabbitmq', action: 'await', kind: 'broker', name }));
    const perform = async (): Promise<void> => {
      changes.push(...(await settleBrokers(run, hosts)));
      recordBrokers(run, hosts);
    };
    return closed.length > 0 ? { action: 'await', changes, perform } : undefined;
  },
};
