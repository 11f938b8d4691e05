import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { consulPolicy, consulToken, tokenSecret } from '../consul/acl.ts';
import { consulAgentApi, TOKEN_HEADER } from '../consul/client.ts';
import { VAULT } from './names.ts';

// OpenBao cannot register itself in Consul, so the agent beside each server is told of it, for Vault too.
const SERVICE = {
  Name: 'vault',
  Port: VAULT.port,
  Check: {
    Name: 'Vault is unsealed',
    HTTP: `https://127.0.0.1:${VAULT.port}/v1/sys/health?standbyok=true&perfstandbyok=true`,
    Interval: '3s',
    Timeout: '5s',
  },
};

/** The agent keeps the token that a service was registered with, so it is given the narrow one. */
export async function register(run: Run, server: Member): Promise<void> {
  const narrow = (await consulAgentApi(run, server)).withHeaders({ [TOKEN_HEADER]: tokenSecret(run, 'vault') });
  await narrow.call('PUT', '/v1/agent/service/register', SERVICE);
}

function service(server: Member): ApiResource {
  const path = '/v1/agent/service/vault';
  return {
    kind: 'Consul service',
    name: `vault on ${server.name}`,
    async observe(run) {
      const agent = await consulAgentApi(run, server);
      if (await agent.find(path)) return undefined;
      return { action: 'create', perform: () => register(run, server) };
    },
    async undo(run) {
      const agent = await consulAgentApi(run, server);
      return (await agent.find(path))
        ? { action: 'remove', perform: () => agent.call('PUT', '/v1/agent/service/deregister/vault') }
        : undefined;
    },
  };
}

/** Makes `vault.service.consul` name the servers that are unsealed. */
export function registration({ render }: Stack, servers: Member[]): ApiResource[] {
  return [
    consulPolicy('vault', render('vault/consul-policy.hcl')),
    consulToken('vault', { policies: ['vault'] }),
    ...servers.map(service),
  ];
}
