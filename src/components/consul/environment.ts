import type { Environment } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { agentEnvironment, OPERATOR_TOKEN } from '../agent/environment.ts';
import { consulApi } from './client.ts';
import { CONSUL } from './names.ts';

async function consulOperatorToken(run: Run, seconds: number): Promise<string> {
  const body = {
    Description: OPERATOR_TOKEN,
    Policies: [{ Name: 'global-management' }],
    ExpirationTTL: `${seconds}s`,
  };
  return (await (await consulApi(run)).call<{ SecretID: string }>('PUT', '/v1/acl/token', body)).SecretID;
}

export function consulEnvironment(run: Run): Promise<Environment> {
  const names = { name: 'consul', address: 'CONSUL_HTTP_ADDR', token: 'CONSUL_HTTP_TOKEN' } as const;
  return agentEnvironment(run, {
    ...names,
    port: CONSUL.httpsPort,
    showsCertificate: true,
    issue: consulOperatorToken,
  });
}
