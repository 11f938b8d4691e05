// Brings the programs' pages and APIs, and AMQPS, to this machine's loopback.
import { inParallel } from '../async.ts';
import { STOCK } from '../components/agent/environment.ts';
import { Failure, UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';
import { listed } from '../text/words.ts';
import type { Access } from './visit/access-file.ts';
import { withVisit } from './visit/index.ts';
import { DEFAULT_PORTS, type Opening, Ports, type TunnelOptions } from './visit/ports.ts';
import { API_PORTS, type Visit, type Visited } from './visit/visit.ts';

export interface Tunnel {
  openings: Opening[];
  /** What the stock commands need. One that is undefined must be unset. */
  variables: Record<string, string | undefined>;
  /** When the logins end, in ISO 8601. */
  expires: string;
  /** Why a program or its login is missing. */
  problems: string[];
  /** What a program last refused an access file's role, as a sentence. */
  refusal(): string | undefined;
}

function variablesOf(openings: Opening[], { namespace }: Visit): Tunnel['variables'] {
  const all = openings.map(({ name, address, token, username, password }) => {
    if (name === 'amqps') return {};
    const { hostname, port } = new URL(address);
    if (name === 'rabbitmq')
      return {
        RABBITMQADMIN_TARGET_HOST: hostname,
        RABBITMQADMIN_TARGET_PORT: port,
        RABBITMQADMIN_USERNAME: username,
        RABBITMQADMIN_PASSWORD: password,
      };
    // These would have come from `env`, or be meant for another cluster.
    const stale = ['CACERT', 'CLIENT_CERT', 'CLIENT_KEY', 'HTTP_SSL', 'HTTP_TOKEN_FILE'].map(
      (suffix) => `${name.toUpperCase()}_${suffix}`,
    );
    const unset = [...stale, ...(name === 'vault' ? ['BAO_ADDR', 'BAO_TOKEN'] : [])].map((variable) => [
      variable,
      undefined,
    ]);
    return { ...Object.fromEntries(unset), [STOCK[name].address]: address, [STOCK[name].token]: token };
  });
  return Object.assign(namespace ? { NOMAD_NAMESPACE: namespace } : {}, ...all);
}

/** Keeps a tunnel open for as long as `use` takes. It moves to another host when one fails. */
export function tunnel<T>(
  source: Project | Access,
  use: (open: Tunnel) => Promise<T>,
  options: TunnelOptions = {},
): Promise<T> {
  const unknown = Object.keys(options.ports ?? {}).find((name) => !Object.hasOwn(DEFAULT_PORTS, name));
  if (unknown)
    throw new UsageFailure(
      `The tunnel has no port named ${unknown}.`,
      `Its ports are: ${listed(Object.keys(DEFAULT_PORTS))}.`,
    );
  return withVisit(source, options, async (visit) => {
    const ports = new Ports(visit, options);
    try {
      const openings = (
        await inParallel(Object.keys(API_PORTS) as Visited[], 4, (program) => ports.open(program))
      ).flat();
      if (openings.length === 0) throw new Failure(['There is nothing to tunnel to.', ...ports.problems].join(' '));
      const expires = new Date(visit.ends).toISOString();
      return await use({
        openings,
        variables: variablesOf(openings, visit),
        expires,
        problems: ports.problems,
        refusal: () => ports.refusal,
      });
    } finally {
      ports.close();
    }
  });
}
