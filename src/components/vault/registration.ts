import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { consulPolicy, consulToken, tokenSecret } from '../consul/acl.ts';
import { consulOn } from '../consul/client.ts';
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
  await consulOn(run, server).withToken(tokenSecret(run, 'vault')).registerService(SERVICE);
}

function service(server: Member): ApiResource {
  const isThere = (run: Run): Promise<boolean> => consulOn(run, server).hasService('vault');
  return {
    kind: 'Consul service',
    name: `vault on ${server.name}`,
    observe: async (run) =>
      (await isThere(run)) ? undefined : { action: 'create', perform: () => register(run, server) },
    async undo(run) {
      const perform = (): Promise<void> => consulOn(run, server).deregisterService('vault');
      return (await isThere(run)) ? { action: 'remove', perform } : undefined;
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
