// Compares the brokers with their job. Changes nothing.
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import { orNothing } from '../../../engine/diagnosis/causes.ts';
import type { Cause } from '../../../engine/loop/decision.ts';
import type { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import { erlangName } from '../cluster/management.ts';
import { evaluate } from '../control.ts';
import { closedCauses, unplacedHosts, whyNoBroker } from '../job/allocations.ts';
import { liveAllocations, readJob } from '../job/read.ts';
import { knownBrokers, recordedBrokers } from '../known-brokers.ts';
import { TASK } from '../names.ts';
import type { Cluster, Look, Stakes } from './cluster-rules.ts';
import { readKey } from './key.ts';
import { lookAtBrokers } from './look.ts';
import { type Brokers, decideBrokers, type Placement } from './rules.ts';

export async function surveyBrokers(run: Run, hosts: string[], recorded: string[] | undefined): Promise<Brokers> {
  const looks = await lookAtBrokers(run, hosts);
  return { looks, recorded, known: recordedBrokers(run), stakes: {}, placements: {} };
}

export async function countSides(run: Run, { side }: Cluster, host: string): Promise<NonNullable<Stakes['split']>> {
  const [kept, other] = await Promise.all([evaluate(run, side[0].name, 'messages'), evaluate(run, host, 'messages')]);
  return { kept, other };
}

/** Adds what is at stake. That starts Erlang, so it is asked only of the brokers whose rebuild waits for it. */
export async function withStakes(run: Run, seen: Brokers): Promise<Brokers> {
  const rebuilds = decideBrokers(seen).refusals.flatMap(({ withheld }) =>
    withheld?.do === 'rebuild' ? [withheld] : [],
  );
  const stakes = await run.onEach(rebuilds, async ({ host: name, node, cluster, isSplit }) => {
    const queues = cluster.members.includes(node) ? await evaluate(run, cluster.side[0].name, 'queues') : [];
    const alone = queues
      .filter(({ durable, members = [] }) => durable && members.every((member) => member === node))
      .map((queue) => `${queue.name} in ${queue.vhost}`);
    return [name, { alone, split: isSplit ? await countSides(run, cluster, name) : undefined }] as const;
  });
  return { ...seen, stakes: Object.fromEntries(stakes) };
}

async function placementOn(run: Run, host: string): Promise<Placement> {
  const [[closed], live, why] = await Promise.all([
    closedCauses(run, [host]),
    liveAllocations(run),
    whyNoBroker(run, host),
  ]);
  const own = live.find(({ NodeName }) => NodeName === host);
  return { closed, why, unreported: own?.ClientStatus === 'pending' && !own.TaskStates[TASK] ? own.ID : undefined };
}

/** Adds what Nomad says of the hosts on which no broker runs, if it answers. */
export async function withPlacements(run: Run, seen: Brokers): Promise<Brokers> {
  const stopped = decideBrokers(seen).causes.filter(({ id }) => id === 'service.stopped');
  const found = await run.onEach(stopped, async ({ host = '' }) => {
    const placement = await ifAvailable(placementOn(run, host));
    return placement ? [[host, placement] as const] : [];
  });
  return { ...seen, placements: Object.fromEntries(found.flat()) };
}

/** For a report: one survey in a run that changes nothing, which the state's record serves while Consul is down. */
export function surveyToReport(run: Run): Promise<{ looks: Look[]; causes: Cause[] }> {
  async function survey(): ReturnType<typeof surveyToReport> {
    const hosts = await knownBrokers(run);
    const known = recordedBrokers(run).map((name) => erlangName(run, { name }));
    const recorded = known.length > 0 ? known : await ifAvailable(unlessRefused(readKey(run), 403));
    const seen = await surveyBrokers(run, hosts, recorded);
    return { looks: seen.looks, causes: decideBrokers(seen).causes };
  }
  return run.hasChanged ? survey() : run.once(surveyToReport, survey);
}

/** Nomad may have been told not to run a broker. */
async function nomadsCauses(run: Run): Promise<Cause[]> {
  const job = await readJob(run);
  if (!job) return [];
  if (!job.Stop) return closedCauses(run, await unplacedHosts(run, job));
  const message = "The brokers' job is stopped in Nomad.";
  return [{ id: 'job.stopped', component: 'rabbitmq', message, cure: 'Run `warrenctl apply`.' }];
}

export async function brokerCauses(run: Run): Promise<Cause[]> {
  if (!manages(run.config, 'nomad')) return [];
  const [deeper, { causes }] = await Promise.all([orNothing(nomadsCauses(run)), surveyToReport(run)]);
  return [...deeper, ...causes.filter(({ host }) => !deeper.some((cause) => cause.host === host))];
}
