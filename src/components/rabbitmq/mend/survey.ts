// Compares the brokers with their job. Changes nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import { dataOn } from '../../../engine/membership/disk.ts';
import type { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import { isOwnJob } from '../../nomad/client.ts';
import { servingBrokers, whyNotWhole } from '../cluster/health.ts';
import { erlangName } from '../cluster/management.ts';
import { hostsOf, readJob } from '../job/read.ts';
import { readKey } from './key.ts';
import { BROKER_STORE, lookAtBrokers } from './look.ts';
import { recordedBrokers } from './loss.ts';
import { type Cluster, findCluster, type Look, type Remedy, remedyFor } from './rules.ts';
import { withDamage } from './trial.ts';

/** A broker that hangs would hold a request for much longer. The look from its host then decides. */
const ANSWER_SECONDS = 8;

export interface Survey {
  looks: Look[];
  /** The members in Consul. */
  recorded: string[] | undefined;
  cluster: Cluster | undefined;
  remedies: Remedy[];
}

/** A look takes seconds, so the resources that a plan observes at once share one. */
function sharedLook(run: Run, hosts: string[]): Promise<Look[]> {
  const underWay = run.once(sharedLook, () => new Map<string, Promise<Look[]>>());
  const key = hosts.join();
  const looks = underWay.get(key) ?? lookAtBrokers(run, hosts).finally(() => underWay.delete(key));
  underWay.set(key, looks);
  return looks;
}

export async function surveyBrokers(run: Run, hosts: string[], recorded: string[] | undefined): Promise<Survey> {
  const looks = await withDamage(run, await sharedLook(run, hosts));
  const cluster = findCluster(looks, recorded);
  const remedies = cluster ? looks.flatMap((look) => remedyFor(look, cluster, recorded !== undefined) ?? []) : [];
  return { looks, recorded, cluster, remedies };
}

/** Whether the brokers are one cluster, and all take clients. Until something has changed, it takes no round trip. */
export async function areWhole(run: Run, hosts: string[]): Promise<boolean> {
  const open = manages(run.config, 'nomad') ? run.stack.hosts.filter(({ name }) => hosts.includes(name)) : [];
  const data = await run.onEach(open, ({ name }) => dataOn(run, name, BROKER_STORE));
  if (data.some(({ state }) => state !== 'whole')) return false;
  const answers = await Promise.race([
    ifAvailable(Promise.all([whyNotWhole(run, hosts.length), servingBrokers(run)])),
    sleep(ANSWER_SECONDS * 1000, undefined, { ref: false }),
  ]);
  return answers !== undefined && answers[0] === undefined && answers[1].length === hosts.length;
}

/** The brokers' hosts, whatever else is down. */
export async function knownBrokers(run: Run): Promise<string[]> {
  const recorded = recordedBrokers(run);
  if (recorded.length > 0) return recorded;
  const job = await ifAvailable(unlessRefused(readJob(run), 403));
  if (job) return isOwnJob(job) && !job.Stop ? hostsOf(job) : [];
  const data = await run.onEach(run.stack.hosts, ({ name }) => dataOn(run, name, BROKER_STORE));
  return run.stack.hosts.filter((_, index) => data[index]?.state !== 'none').map(({ name }) => name);
}

/** For a report: one survey in a run that changes nothing, which the state's record serves while Consul is down. */
export function surveyToReport(run: Run): Promise<Survey> {
  async function survey(): Promise<Survey> {
    const hosts = await knownBrokers(run);
    const known = recordedBrokers(run).map((name) => erlangName(run, { name }));
    return surveyBrokers(run, hosts, known.length > 0 ? known : await ifAvailable(unlessRefused(readKey(run), 403)));
  }
  return run.hasChanged ? survey() : run.once(surveyToReport, survey);
}
