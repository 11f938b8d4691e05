import { randomBytes } from 'node:crypto';
import type { Run } from '../../../engine/run.ts';
import type { Vault } from '../../../programs/vault/client.ts';
import { vaultApi } from '../../vault/client.ts';
import { BROKER_POLICY } from '../names.ts';

/** Lets warrenctl make a token with the policy of the brokers or of one application, and no other. */
export const TOKEN_ROLE = 'rabbitmq';

/** Letters and digits only, so that it needs no quoting in a URL, in rabbitmq.conf or in a shell. */
export function randomPassword(): string {
  return randomBytes(24).toString('hex');
}

/** A token with one of the brokers' or applications' policies. It outlives the run unless it is revoked. */
export async function tokenWithPolicy(run: Run, policy: string, seconds: number): Promise<string> {
  return (await vaultApi(run)).issueToken(`auth/token/create/${TOKEN_ROLE}`, {
    policies: [policy],
    ttl: `${seconds}s`,
    display_name: 'warrenctl',
  });
}

/** A token with the job's policy, revoked when the run ends. */
export function jobToken(run: Run): Promise<{ token: string; vault: Vault }> {
  return run.onceItWorks('job token', async () => {
    const token = await tokenWithPolicy(run, BROKER_POLICY, 3600);
    const vault = (await vaultApi(run)).withToken(token);
    run.onClose(() => vault.revokeToken());
    return { token, vault };
  });
}
