import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { Api, type ApiOptions } from '../../net/api.ts';
import { Consul, CONSUL_CAUGHT_UP, CONSUL_TOKEN_HEADER } from '../../programs/consul/client.ts';
import { CONSUL_SAYS } from '../../programs/consul/messages.ts';
import { managementToken } from '../agent/management-token.ts';
import { agentsApi, externalClient, fileFromEnvironment, nearestServers } from '../agent/endpoints.ts';
import { agentProgram } from '../agent/program.ts';
import { CONSUL } from './names.ts';

export const TOKEN_HEADER = 'x-consul-token';

const NOT_READY = CONSUL_SAYS.notReady;

const OPTIONS: ApiOptions = {
  notReady: NOT_READY,
  whenCaughtUp: '/v1/acl/token/self?consistent',
  whenUnavailable: 'Check that Consul runs on a majority of its servers.',
};

async function managedApi(run: Run, members: Member[], options = OPTIONS): Promise<Api> {
  const headers = { [TOKEN_HEADER]: managementToken(run, 'Consul') };
  return agentsApi(run, 'Consul', members, CONSUL.httpsPort, { ...options, headers });
}

/** The API of one host's agent, with the management token. */
export function consulAgentApi(run: Run, member: Member): Promise<Api> {
  // A server answers from its own copy, which lacks a token that is a moment old, and every token while it joins.
  const notReady = new RegExp(`${NOT_READY.source}|ACL not found`, 'i');
  return managedApi(run, [member], { ...OPTIONS, notReady });
}

/** Consul's API, on whichever server answers. */
export async function consulApi(run: Run): Promise<Api> {
  const external = run.config.consul?.external;
  if (!external) return managedApi(run, nearestServers(run));
  return run.once('external Consul', () => {
    const { CONSUL_HTTP_TOKEN, CONSUL_NAMESPACE, CONSUL_PARTITION } = process.env;
    const token = CONSUL_HTTP_TOKEN || fileFromEnvironment('CONSUL_HTTP_TOKEN_FILE')?.trim();
    return new Api([externalClient(run, 'Consul', external.address)], {
      ...OPTIONS,
      headers: {
        [TOKEN_HEADER]: token,
        'x-consul-namespace': CONSUL_NAMESPACE,
        'x-consul-partition': CONSUL_PARTITION,
      },
      whenUnavailable: 'Check consul.external.address, CONSUL_CACERT, CONSUL_CLIENT_CERT and CONSUL_CLIENT_KEY.',
      whenForbidden: `CONSUL_HTTP_TOKEN must be valid, and needs this policy:\n\n${run.stack.render('consul/policy-warrenctl.hcl')}`,
    });
  });
}

export const consulCluster = agentProgram({
  name: 'consul',
  program: 'Consul',
  port: CONSUL.httpsPort,
  tokenHeader: CONSUL_TOKEN_HEADER,
  options: { notReady: CONSUL_SAYS.notReady, whenCaughtUp: CONSUL_CAUGHT_UP },
  agentOptions: { notReady: CONSUL_SAYS.agentNotReady },
  externalOptions({ stack }) {
    const { CONSUL_HTTP_TOKEN, CONSUL_NAMESPACE, CONSUL_PARTITION } = process.env;
    return {
      headers: {
        [CONSUL_TOKEN_HEADER]: CONSUL_HTTP_TOKEN || fileFromEnvironment('CONSUL_HTTP_TOKEN_FILE')?.trim(),
        'x-consul-namespace': CONSUL_NAMESPACE,
        'x-consul-partition': CONSUL_PARTITION,
      },
      whenForbidden: `CONSUL_HTTP_TOKEN must be valid, and needs this policy:\n\n${stack.render('consul/policy-warrenctl.hcl')}`,
    };
  },
  client: (_, api) => new Consul(api),
});

export const consulOf = consulCluster.of;
export const consulOn = consulCluster.on;

const [ALIVE, FAILED] = [1, 4];

export interface GossipMember {
  name: string;
  id: string | undefined;
  address: string;
  isAlive: boolean;
  hasLeft: boolean;
}

/** The agents that one agent knows of by gossip. */
export async function membersSeenBy(api: Api): Promise<GossipMember[]> {
  const members =
    await api.get<{ Name: string; Addr: string; Status: number; Tags: { id?: string } }[]>('/v1/agent/members');
  return members.map(({ Name, Addr, Status, Tags }) => ({
    name: Name,
    id: Tags.id,
    address: Addr,
    isAlive: Status === ALIVE,
    hasLeft: Status !== ALIVE && Status !== FAILED,
  }));
}
