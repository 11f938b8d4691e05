import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { dockerNodes, type NodeStub, nomadApi } from '../../nomad/client.ts';
import { chooseHosts, type Placement } from './render.ts';
import { hostsOf, type Job } from './read.ts';
import type { RabbitmqConfig } from '../schema.ts';

/** An external Nomad's clients that could run a broker. */
async function externalCandidates(run: Run, volume: string): Promise<string[]> {
  const api = await nomadApi(run);
  const nodes = (await dockerNodes(run)).filter(({ SchedulingEligibility }) => SchedulingEligibility === 'eligible');
  const fit = await run.onEach(nodes, async ({ ID, Name }) => {
    const { HostVolumes } = await api.get<{ HostVolumes: Record<string, object> | null }>(`/v1/node/${ID}`);
    return HostVolumes?.[volume] ? [Name] : [];
  });
  return fit.flat().sort();
}

/** Where the brokers go. One that has a host keeps it, since its data and its name are there. */
export async function placeBrokers(run: Run, rabbitmq: RabbitmqConfig, job: Job | undefined): Promise<Placement> {
  const { config, workers } = run.stack;
  const current = hostsOf(job);
  const isExternal = config.nomad?.external !== undefined;
  const candidates = isExternal ? await externalCandidates(run, rabbitmq.volume) : workers.map(({ name }) => name);
  const hosts = chooseHosts(rabbitmq, candidates, current);

  const leaving = current.filter((name) => !hosts.includes(name) || (!isExternal && !candidates.includes(name)));
  if (leaving.length > 0 && !job?.Stop) {
    throw new Failure(
      `The broker on ${listed(leaving)} would be taken away, with its share of every queue. An apply does not shrink a cluster.`,
      `Keep rabbitmq.nodes at ${current.length} or more, and ${listed(current)} among its hosts.${isExternal ? '' : ' `warrenctl remove HOST` takes a host out with its broker.'}`,
    );
  }
  const unfit = hosts.filter((name) => !current.includes(name) && !candidates.includes(name));
  if (unfit.length > 0 || hosts.length < (rabbitmq.nodes ?? 1)) {
    const wanted = unfit.length > 0 ? `rabbitmq.hosts names ${listed(unfit)}` : `It takes ${rabbitmq.nodes ?? 1}`;
    throw new Failure(
      `Each broker needs a ready Nomad client of its own, with Docker and the host volume "${rabbitmq.volume}". ${wanted}, and these have them: ${listed(candidates)}.`,
      `Make an empty folder on each of the brokers' hosts, and add it to its client block:\n\n  host_volume "${rabbitmq.volume}" { path = "/var/lib/rabbitmq-data" }`,
    );
  }
  if (!isExternal) return { count: hosts.length, hosts, datacenters: [config.datacenter] };
  const nodes = await (await nomadApi(run)).get<NodeStub[]>('/v1/nodes');
  const datacenters = new Set(nodes.filter(({ Name }) => hosts.includes(Name)).map(({ Datacenter }) => Datacenter));
  return { count: hosts.length, hosts, datacenters: [...datacenters].sort() };
}
