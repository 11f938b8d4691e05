// Who the brokers are, as Consul lists them.
import { ifAvailable } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import type { Run } from '../../../engine/run.ts';
import { unlessRefused } from '../../../net/api.ts';
import { consulApi } from '../../consul/client.ts';
import { type Allocation, readJob } from '../job/read.ts';
import { PORTS, SERVICES } from '../names.ts';

export interface Broker {
  /** Its host's name in Consul. */
  name: string;
  address: string;
}

interface Entry {
  Node: string;
  Address: string;
  ServiceID: string;
  ServiceAddress: string;
  ServicePort: number;
}

/** The ids of the job's allocations, or undefined while Nomad cannot say. Nomad is asked again only for a new entry. */
async function allocationIds(run: Run, entries: Entry[]): Promise<string[] | undefined> {
  const known = run.once('allocations', (): { ids: string[] } => ({ ids: [] }));
  if (entries.every(({ ServiceID }) => known.ids.some((id) => ServiceID.includes(id)))) return known.ids;
  const all = await ifAvailable(unlessRefused(readJob<Allocation[]>(run, '/allocations'), 403));
  return all && (known.ids = all.map(({ ID }) => ID));
}

/** The entries under the brokers' name in Consul: their own, and those that a neighbour has made. */
export async function catalogEntries(run: Run): Promise<{ own: Entry[]; others: Entry[] }> {
  const entries = await (await consulApi(run)).get<Entry[]>(`/v1/catalog/service/${SERVICES.amqps}`);
  const ids = await allocationIds(run, entries);
  const isOwn = ({ ServiceID, ServicePort }: Entry): boolean =>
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
