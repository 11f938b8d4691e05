import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { isAccepted, management, storedLogin } from '../cluster/management.ts';
import { randomPassword } from '../job/vault-access.ts';
import { SECRETS } from '../names.ts';

/**
 * Changes the administrator's password. Vault holds both the old and the new one while the broker changes over, so a
 * run may die at any point. The next one then finishes that rotation, and says so.
 */
export async function rotatePassword(run: Run): Promise<{ username: string; resumed: boolean }> {
  const { data, metadata } = await storedLogin(run, SECRETS.admin);
  const { next_password: begun, ...current } = data;
  const { username } = data;
  const password = begun ?? randomPassword();
  const [vault, api] = [await vaultApi(run), management(run)];
  // Asked first, so that nothing begins while the brokers are away. The tags must be sent again with a password.
  const { tags } = await api.user(username);

  // Vault refuses the write if somebody else has changed the secret since `cas`.
  const store = (cas: number, fields: object): Promise<number> =>
    vault.setSecret(pkiOf(run.config).kv_mount, SECRETS.admin, { ...current, ...fields }, cas);
  const version = begun ? metadata.version : await store(metadata.version, { next_password: password });
  try {
    await api.putUser(username, tags, password);
    if (!(await isAccepted(run, { username, password }))) throw new Failure('RabbitMQ does not take the new password.');
    await store(version, { password });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    throw new Failure(error.message, 'Vault holds both passwords. Run `warrenctl rotate` again to finish.');
  }
  return { username, resumed: begun !== undefined };
}
