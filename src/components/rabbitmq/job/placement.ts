import type { Run } from '../../../engine/run.ts';
import { nomadOf } from '../../nomad/client.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { decideHosts } from './placement-rules.ts';
import { hostsOf, type Job } from './read.ts';
import type { Placement } from './render.ts';

/** An external Nomad's clients that could run a broker. */
async function externalCandidates(run: Run, volume: string): Promise<string[]> {
  const nomad = nomadOf(run);
  const nodes = (await nomad.dockerNodes()).filter(({ SchedulingEligibility }) => SchedulingEligibility === 'eligible');
  const fit = await run.onEach(nodes, async ({ ID, Name }) =>
    (await nomad.node(ID)).HostVolumes[volume] ? [Name] : [],
  );
  return fit.flat().sort();
}

/** Where the brokers go. One that has a host keeps it, since its data and its name are there. */
export async function placeBrokers(run: Run, rabbitmq: RabbitmqConfig, job: Job | undefined): Promise<Placement> {
  const { config, workers } = run.stack;
  const current = hostsOf(job);
  const isExternal = config.nomad?.external !== undefined;
  const candidates = isExternal ? await externalCandidates(run, rabbitmq.volume) : workers.map(({ name }) => name);
  const hosts = decideHosts(rabbitmq, { candidates, current, isExternal, isStopped: job?.Stop ?? false });
  if (!isExternal) return { count: hosts.length, hosts, datacenters: [config.datacenter] };
  const nodes = await nomadOf(run).nodes();
  const datacenters = new Set(nodes.filter(({ Name }) => hosts.includes(Name)).map(({ Datacenter }) => Datacenter));
  return { count: hosts.length, hosts, datacenters: [...datacenters].sort() };
}
