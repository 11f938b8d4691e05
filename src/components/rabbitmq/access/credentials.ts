import type { Config } from '../../../config/types.ts';
import type { Issued, ManagementLogin } from '../../../engine/lifecycle/parts.ts';
import { Run } from '../../../engine/run.ts';
import { Failure, UsageFailure } from '../../../errors.ts';
import { Refused } from '../../../net/api.ts';
import { rootCertificate } from '../../pki/chain.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { adminLogin, isAccepted, management, storedLogin } from '../cluster/management.ts';
import { randomPassword } from '../job/vault-access.ts';
import { managementAddress, SECRETS } from '../names.ts';
import { CLIENT_FILES, clientFiles, expiryOf, getsCertificate, issueGrant, vaultAs } from './grant.ts';
import { taskBlocks } from './jobs/resources.ts';
import { VAULT_AGENT_FILES, vaultAgentFiles } from './vault-agent.ts';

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

export const rabbitmqLogins = {
  applications: ({ rabbitmq }: Config): string[] => Object.keys(rabbitmq?.applications ?? {}),
  howToDeclare: 'Declare it under rabbitmq.applications, and apply.',
  fileNames: [...CLIENT_FILES, ...VAULT_AGENT_FILES],

  /** Issues new credentials and hands them to `keep`. If that fails, they are revoked. */
  async issue<T>(run: Run, name: string, keep: (issued: Issued) => Promise<T>): Promise<T> {
    const application = run.config.rabbitmq?.applications[name];
    if (!application) throw new Error(`there is no application ${name}`);
    const vault = await vaultAs(run, name, application.ttl);
    let keepsToken = false;
    try {
      const grant = await issueGrant(run, vault, name, application);
      const files = await clientFiles(run.config, name, application, grant, await rootCertificate(run));
      const kept = await keep({
        files,
        expires: getsCertificate(run.config, application) ? expiryOf(grant) : undefined,
        lease: grant.login?.lease,
      });
      // A login lives only as long as the token that got it. Nobody is given that token.
      keepsToken = grant.login?.lease !== undefined;
      return kept;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      throw new Failure(error.message, 'Run `warrenctl apply rabbitmq`, which sets an application up and checks it.');
    } finally {
      if (!keepsToken) run.onClose(() => vault.revokeToken());
    }
  },

  agentFiles(run: Run, name: string): Promise<Record<string, string>> {
    const application = run.config.rabbitmq?.applications[name];
    if (!application) throw new Error(`there is no application ${name}`);
    return vaultAgentFiles(run, name, application);
  },

  /** What a task of one of its Nomad jobs needs to get the same files by itself, as HCL. It holds no secret. */
  taskBlocks({ config, stack }: Run, name: string): string {
    const application = config.rabbitmq?.applications[name];
    if (application?.jobs.length) return taskBlocks(stack, name, application);
    throw new UsageFailure(
      `No Nomad job may act as ${name}.`,
      `List the job under rabbitmq.applications.${name}.jobs, and apply.`,
    );
  },

  administrator: async (run: Run): Promise<ManagementLogin> => ({
    address: managementAddress(run.config),
    ...(await adminLogin(run)),
    ca: await rootCertificate(run),
  }),

  rotate: rotatePassword,
};
