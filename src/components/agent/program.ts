import type { RaftCluster } from '../../engine/quorum.ts';
import { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { Api, type ApiOptions } from '../../net/api.ts';
import type { Agent, ApiSource } from '../../programs/hashicorp/agent.ts';
import { agentsApi, externalClient, nearestServers } from './endpoints.ts';

/** Where the state keeps a program's management token. */
export function managementKey(program: string): string {
  return `${program.toLowerCase()}/management-token`;
}

/** Until the ACLs are bootstrapped there is no way to ask. */
export function managementToken({ state }: Run, program: string): string {
  const token = state.get(managementKey(program));
  if (token) return token;
  throw new Unavailable(
    `${program}'s ACLs have not been bootstrapped.`,
    `Run \`warrenctl apply ${program.toLowerCase()}\`.`,
  );
}

/** Consul or Nomad, for the code that treats them alike. */
export interface Program<Client extends Agent = Agent> extends RaftCluster {
  name: 'consul' | 'nomad';
  port: number;
  /** On whichever server answers, or on the external service. */
  of(run: Run): Client;
  /** On one host's agent, with the management token. */
  on(run: Run, member: Member): Client;
  /** On one host's agent, for what it tells without a token and without a leader. */
  unauthenticated(run: Run, member: Member): Client;
}

interface Description<Client> extends Pick<Program, 'name' | 'program' | 'port'> {
  tokenHeader: string;
  options: ApiOptions;
  /** What differs where one agent is asked, and not any server. */
  agentOptions?: ApiOptions;
  externalOptions(run: Run): ApiOptions;
  client(run: Run, api: ApiSource): Client;
}

export function agentProgram<Client extends Agent>(description: Description<Client>): Program<Client> {
  const { name, program, port, tokenHeader, options, client } = description;
  async function managed(run: Run, members: Member[], more?: ApiOptions): Promise<Api> {
    const headers = { [tokenHeader]: managementToken(run, program) };
    const whenUnavailable = `Check that ${program} runs on a majority of its servers.`;
    return agentsApi(run, program, members, port, { ...options, ...more, headers, whenUnavailable });
  }
  async function any(run: Run): Promise<Api> {
    const external = run.config[name]?.external;
    if (!external) return managed(run, nearestServers(run));
    const prefix = name.toUpperCase();
    const whenUnavailable = `Check ${name}.external.address, ${prefix}_CACERT, ${prefix}_CLIENT_CERT and ${prefix}_CLIENT_KEY.`;
    return run.once(`external ${program}`, () => {
      const own = description.externalOptions(run);
      return new Api([externalClient(run, program, external.address)], { ...options, whenUnavailable, ...own });
    });
  }
  const of = (run: Run): Client => client(run, () => any(run));
  const on = (run: Run, member: Member): Client => client(run, () => managed(run, [member], description.agentOptions));
  return {
    name,
    program,
    port,
    of,
    on,
    unauthenticated: (run, member) => client(run, () => agentsApi(run, program, [member], port, {})),
    peers: (run) => of(run).peers(),
    removePeer: (run, peer) => of(run).removePeer(peer),
    standing: (run, server) => on(run, server).standing(),
  };
}
