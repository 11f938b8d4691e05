import type { Check } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import type { Api } from '../../net/api.ts';
import { missingFrom, quorumChecks, reapply, unlessCertificateRequired, unlessForbidden } from '../agent/checks.ts';
import { agentClient } from '../agent/endpoints.ts';
import { aclsEnabled, IDLE_WRITE } from './acl.ts';
import { consulAgentApi, consulApi, consulCluster, membersSeenBy, TOKEN_HEADER } from './client.ts';
import { CONSUL } from './names.ts';
import type { ConsulConfig } from './schema.ts';
import { TOGGLE_READERS, toggleDefaults } from './toggles.ts';

function hostChecks({ hosts, servers }: Stack): Check[] {
  return hosts.flatMap((host): Check[] => [
    {
      id: 'consul.members',
      isVital: true,
      subject: host.name,
      should: 'its Consul agent should see itself and every server alive',
      async probe(run) {
        const members = await membersSeenBy(await consulAgentApi(run, host));
        const alive = members.filter(({ isAlive }) => isAlive).map(({ name }) => name);
        const expected = [...new Set([host, ...servers].map(({ name }) => name))];
        return missingFrom(
          expected,
          alive,
          'Check that Consul runs there, and that port 8301 is open for TCP and UDP.',
        );
      },
    },
    {
      id: 'consul.token-required',
      subject: host.name,
      should: 'Consul should refuse a write without a token',
      async probe(run) {
        const api = (await consulAgentApi(run, host)).withHeaders({ [TOKEN_HEADER]: undefined });
        return unlessForbidden(
          api,
          { method: 'PUT', path: `/v1/kv/warrenctl${IDLE_WRITE}`, body: 'probe' },
          "Check the policies of Consul's anonymous and DNS tokens.",
        );
      },
    },
    {
      id: 'consul.certificate-required',
      subject: host.name,
      should: 'Consul should refuse HTTPS without a client certificate',
      async probe(run) {
        const { endpoint } = await agentClient(run, 'Consul', host, CONSUL.httpsPort);
        return unlessCertificateRequired(run, endpoint, '/v1/agent/self', reapply('consul'));
      },
    },
  ]);
}

/** Uses a token with one policy, which is deleted afterwards, and expires by itself if this run dies. */
async function withPolicy<T>(run: Run, policy: string, use: (api: Api) => Promise<T>): Promise<T> {
  const api = await consulApi(run);
  const body = { Description: 'warrenctl verify', Policies: [{ Name: policy }], ExpirationTTL: '5m' };
  const token = await api.call<{ AccessorID: string; SecretID: string }>('PUT', '/v1/acl/token', body);
  try {
    return await use(api.withHeaders({ [TOKEN_HEADER]: token.SecretID }));
  } finally {
    await api.call('DELETE', `/v1/acl/token/${token.AccessorID}`);
  }
}

function toggleCheck(keys: string[]): Check {
  const cure = 'Run `warrenctl apply consul`.';
  const readable = async (api: Api): ReturnType<Check['probe']> =>
    missingFrom(keys, (await api.find<string[]>('/v1/kv/toggles/?keys')) ?? [], cure);
  return {
    id: 'consul.toggles',
    subject: 'consul',
    should: 'a service should read every toggle and write none',
    async probe(run) {
      if (!(await aclsEnabled(run))) {
        const warning = { was: 'free to write', cure: 'This Consul runs without ACLs.', warning: true };
        return (await readable(await consulApi(run))) ?? warning;
      }
      const write = { method: 'PUT', path: `/v1/kv/${keys[0]}${IDLE_WRITE}`, body: 'probe' };
      return withPolicy(run, TOGGLE_READERS, async (api) => (await readable(api)) ?? unlessForbidden(api, write, cure));
    },
  };
}

const externalCheck: Check = {
  id: 'consul.leader',
  isVital: true,
  subject: 'consul',
  should: 'it should have a leader',
  async probe(run) {
    const leader = await (await consulApi(run)).get<string>('/v1/status/leader');
    return leader ? undefined : { was: 'without one', cure: 'Check that Consul runs on a majority of its servers.' };
  },
};

export function consulChecks(stack: Stack, consul: ConsulConfig): Check[] {
  const keys = toggleDefaults(consul).map(([key]) => key);
  return [
    ...(consul.external
      ? [externalCheck]
      : [
          ...quorumChecks(consulCluster, 'Check that Consul runs there, and that port 8300 is open.'),
          ...hostChecks(stack),
        ]),
    ...(keys.length > 0 ? [toggleCheck(keys)] : []),
  ];
}
