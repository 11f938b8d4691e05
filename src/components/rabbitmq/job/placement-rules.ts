// Where the brokers go. It is a function of what was observed, and asks nobody.
import { Failure } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import type { RabbitmqConfig } from '../schema.ts';

export const DEFAULT_COUNT = 3;

/** Picks the brokers' hosts: those named, else those that have a broker now, then the first candidates. */
export function chooseHosts({ hosts, nodes }: RabbitmqConfig, candidates: string[], current: string[] = []): string[] {
  const preferred = hosts ?? [...new Set([...current, ...candidates])];
  return preferred.slice(0, nodes ?? hosts?.length ?? Math.max(DEFAULT_COUNT, current.length));
}

export interface Candidacy {
  /** The hosts that could run a broker, and those that the job has one on. */
  candidates: string[];
  current: string[];
  /** An external Nomad's client may be down for now, and keeps its broker. */
  isExternal: boolean;
  isStopped: boolean;
}

/** The brokers' hosts. Throws where a running broker would be dropped, or a new one has no fit host. */
export function decideHosts(
  rabbitmq: RabbitmqConfig,
  { candidates, current, isExternal, isStopped }: Candidacy,
): string[] {
  const hosts = chooseHosts(rabbitmq, candidates, current);

  const leaving = current.filter((name) => !hosts.includes(name) || (!isExternal && !candidates.includes(name)));
  if (leaving.length > 0 && !isStopped) {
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
  return hosts;
}
