// Who the brokers are, as Consul lists them.
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import type { ServiceInstance } from '../../../programs/consul/shapes.ts';
import { consulOf } from '../../consul/client.ts';
import { nomadOf } from '../../nomad/client.ts';
import { JOB, PORTS, SERVICES } from '../names.ts';

export interface Broker {
  /** Its host's name in Consul. */
  name: string;
  address: string;
}

/** The ids of the job's allocations, or undefined while Nomad cannot say. Nomad is asked once about the same entries. */
async function allocationIds(run: Run, entries: ServiceInstance[]): Promise<string[] | undefined> {
  if (entries.length === 0) return [];
  const key = `allocations for ${entries.map(({ ServiceID }) => ServiceID).join()}`;
  const asking = run.onceItWorks(key, () => nomadOf(run).allocations(JOB));
  return (await ifAvailable(unlessRefused(asking, 403)))?.map(({ ID }) => ID);
}

/** The entries under the brokers' name in Consul: their own, and those that a neighbour has made. */
export async function catalogEntries(run: Run): Promise<Record<'own' | 'others', ServiceInstance[]>> {
  const entries = await consulOf(run).instances(SERVICES.amqps);
  const ids = await allocationIds(run, entries);
  const isOwn = ({ ServiceID, ServicePort }: ServiceInstance): boolean =>
    ids ? ids.some((id) => ServiceID.includes(id)) : ServicePort === PORTS.amqps;
  return { own: entries.filter(isOwn), others: entries.filter((entry) => !isOwn(entry)) };
}

/** The brokers that Nomad has registered in Consul, healthy or not. */
export async function findBrokers(run: Run): Promise<Broker[]> {
  const { own } = await catalogEntries(run);
  // An entry keeps the address that its host had when the broker was placed.
  const present = (name: string): string | undefined =>
    manages(run.config, 'nomad') ? run.stack.hosts.find((host) => host.name === name)?.address : undefined;
  const brokers = new Map(
    own.map(({ Node, Address, ServiceAddress }) => [Node, present(Node) ?? (ServiceAddress || Address)]),
  );
  return [...brokers].map(([name, address]) => ({ name, address })).sort((a, b) => a.name.localeCompare(b.name));
}
