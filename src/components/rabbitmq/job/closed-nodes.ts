// A Nomad client that is drained or ineligible takes no broker, however long warrenctl waits.
import type { Cause } from '../../../engine/diagnosis/rules.ts';
import { Hopeless } from '../../../engine/diagnosis/watch.ts';
import type { Run } from '../../../engine/run.ts';
import { closedClients } from '../../nomad/closed.ts';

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

/** For the hosts on which a broker is about to be placed. */
export async function requireOpenNodes(run: Run, hosts: string[]): Promise<void> {
  const causes = hosts.length > 0 ? await closedCauses(run, hosts) : [];
  if (causes.length > 0) throw new Hopeless(causes);
}
