import type { Environment } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { managementToken } from '../agent/acl-bootstrap.ts';
import { agentEnvironment, OPERATOR_TOKEN } from '../agent/environment.ts';
import { nomadApi } from './client.ts';
import { jobNamespace, NOMAD } from './names.ts';
import { nomadFeatures } from './versions.ts';

/** A management token for an operator. One that expires, where this Nomad has such tokens. */
async function nomadOperatorToken(run: Run, seconds: number): Promise<string> {
  if (!nomadFeatures(run.config.nomad?.version ?? '').expiringTokens) return managementToken(run, 'Nomad');
  const body = { Name: OPERATOR_TOKEN, Type: 'management', ExpirationTTL: `${seconds}s` };
  return (await (await nomadApi(run)).call<{ SecretID: string }>('POST', '/v1/acl/token', body)).SecretID;
}

export async function nomadEnvironment(run: Run): Promise<Environment> {
  const names = { name: 'nomad', address: 'NOMAD_ADDR', token: 'NOMAD_TOKEN' } as const;
  const found = await agentEnvironment(run, {
    ...names,
    port: NOMAD.port,
    showsCertificate: true,
    issue: nomadOperatorToken,
  });
  const namespace = jobNamespace(run.config);
  return namespace === 'default' ? found : { ...found, variables: { ...found.variables, NOMAD_NAMESPACE: namespace } };
}
