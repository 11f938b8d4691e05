// Which hosts have a broker, and where its data is.
import { ifAvailable } from '../../async.ts';
import { dataOn, type Store } from '../../engine/membership/disk.ts';
import { addressesOf, recordedMembers, recordMembers } from '../../engine/membership/record.ts';
import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { isOwnJob } from '../nomad/client.ts';
import { BROKER_DATA } from '../nomad/names.ts';
import { hostsOf, readJob } from './job/read.ts';

export const BROKER_STORE: Store = {
  folder: BROKER_DATA,
  needs: ['mnesia/*/coordination/*/meta.dets', 'mnesia/*/quorum/*/meta.dets'],
  parts: ['mnesia'],
};

/** The brokers' hosts, as they were when the cluster was last whole. */
export function recordedBrokers(run: Run): string[] {
  return Object.keys(recordedMembers(run, 'rabbitmq') ?? {});
}

export function recordBrokers(run: Run, hosts: string[]): void {
  recordMembers(run.state, 'rabbitmq', addressesOf(run.stack.members.filter(({ name }) => hosts.includes(name))));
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
