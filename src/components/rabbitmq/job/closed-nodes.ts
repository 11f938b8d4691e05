// A Nomad client that is drained or ineligible takes no broker, however long warrenctl waits.
import type { Cause } from '../../../engine/loop/decision.ts';
import { Hopeless } from '../../../engine/diagnosis/causes.ts';
import type { Run } from '../../../engine/run.ts';
import { closedClients } from '../../nomad/closed.ts';
import { hostsOf, type Job, liveAllocations } from './read.ts';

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
