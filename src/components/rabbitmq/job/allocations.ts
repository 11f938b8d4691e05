// Why Nomad runs no broker on a host.
import { Hopeless } from '../../../engine/diagnosis/causes.ts';
import type { Cause } from '../../../engine/loop/decision.ts';
import type { Run } from '../../../engine/run.ts';
import { NOMAD_SAYS } from '../../../programs/nomad/messages.ts';
import type { Allocation } from '../../../programs/nomad/shapes.ts';
import { nomadOf } from '../../nomad/client.ts';
import { closedClients } from '../../nomad/drain.ts';
import { JOB, TASK } from '../names.ts';
import { hostsOf, type Job, liveAllocations } from './read.ts';

export async function whyUnplaced(run: Run): Promise<string | undefined> {
  const evaluations = (await nomadOf(run).evaluations(JOB)).sort((a, b) => b.ModifyIndex - a.ModifyIndex);
  const [latest] = evaluations.flatMap(({ FailedTGAllocs }) => Object.values(FailedTGAllocs));
  if (!latest) return undefined;
  const lacking = Object.keys(latest.DimensionExhausted).map((what) => `not enough ${what}`);
  return [...lacking, ...Object.keys(latest.ConstraintFiltered)].join('; ');
}

/** Undefined while one is on its way, as during a pull. */
export async function whyNoBroker(run: Run, host: string | undefined): Promise<string | undefined> {
  const allocation = (await liveAllocations(run)).find(({ NodeName }) => NodeName === host);
  if (!allocation)
    return `Nomad has no place for the broker: ${(await whyUnplaced(run)) || 'its client takes no tasks'}.`;
  if (allocation.ClientStatus === 'unknown') return 'Nomad does not hear from its client.';
  const events = allocation.TaskStates?.[TASK]?.Events?.slice(-3) ?? [];
  const failure = events.findLast(({ Type }) => NOMAD_SAYS.failureEvent.test(Type));
  return failure && `Nomad cannot start the broker: ${failure.DisplayMessage}`;
}

// A Nomad client that is drained or ineligible takes no broker, however long warrenctl waits.

export async function closedCauses(run: Run, hosts: string[]): Promise<Cause[]> {
  return (await closedClients(run))
    .filter(({ host }) => hosts.includes(host))
    .map(({ host, was, cure }) => ({
      id: 'nomad.node-closed',
      host,
      component: 'rabbitmq',
      message: `${host}: its Nomad node is ${was}, so no broker can start there.`,
      cure,
    }));
}

/** The job's hosts on which Nomad means to run no broker. One that is on its way out may still take clients. */
export async function unplacedHosts(run: Run, job: Job): Promise<string[]> {
  const live = await liveAllocations(run);
  return hostsOf(job).filter((host) => !live.some(({ NodeName }) => NodeName === host));
}

/** For the hosts on which a broker is about to be placed. */
export async function requireOpenNodes(run: Run, hosts: string[]): Promise<void> {
  const causes = hosts.length > 0 ? await closedCauses(run, hosts) : [];
  if (causes.length > 0) throw new Hopeless(causes);
}

/** Has Nomad stop a host's broker, and gives the allocations that it was told to stop. */
export async function stopBrokerOn(run: Run, host: string): Promise<Allocation[]> {
  const own = (await liveAllocations(run)).filter(({ NodeName }) => NodeName === host);
  for (const { ID } of own) await nomadOf(run).stopAllocation(ID);
  return own;
}
