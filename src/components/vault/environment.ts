import type { Environment } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { agentEnvironment } from '../agent/environment.ts';
import { OPERATOR, vaultApi } from './client.ts';
import { VAULT } from './names.ts';

/** A token that may do all that an operator needs. Unlike the root token, it expires. */
async function vaultOperatorToken(run: Run, seconds: number): Promise<string> {
  return (await vaultApi(run)).issueToken(`auth/token/create/${OPERATOR}`, {
    policies: [OPERATOR],
    ttl: `${seconds}s`,
    display_name: 'operator',
  });
}

export function vaultEnvironment(run: Run): Promise<Environment> {
  return agentEnvironment(run, { name: 'vault', port: VAULT.port }, (seconds) => vaultOperatorToken(run, seconds));
}
