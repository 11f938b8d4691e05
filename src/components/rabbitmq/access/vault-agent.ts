// What keeps an application's files fresh outside the cluster: a login to Vault of its own, and a Vault Agent that uses it.
import { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { hostAndPort } from '../../../net/address.ts';
import { whoRuns } from '../../../state/generation.ts';
import { trustedCas } from '../../agent/certificates.ts';
import { externalCa, nearestServers } from '../../agent/endpoints.ts';
import { vaultApi } from '../../vault/client.ts';
import { disableLockout } from '../../vault/login.ts';
import { VAULT } from '../../vault/names.ts';
import { findMount, MANAGED, vaultMount } from '../../vault/resources.ts';
import { AGENTS_MOUNT, appNames, SERVICES } from '../names.ts';
import type { Application } from '../schema.ts';
import { hostFor } from './grant.ts';
import { applicationTemplates, inFolder } from './templates.ts';

export const VAULT_AGENT_FILES = ['agent.hcl', 'role-id', 'secret-id', 'vault-ca.pem'];

export const agentsMount = vaultMount('auth', AGENTS_MOUNT, { type: 'approle' });
export const agentRole = (application: string): string => `auth/${AGENTS_MOUNT}/role/${application}`;

/** The applications that have been given such a login. */
export async function withAgents(run: Run): Promise<string[]> {
  const mount = await findMount(run, 'auth', AGENTS_MOUNT);
  return mount?.description === MANAGED ? (await vaultApi(run)).list(agentRole('').slice(0, -1)) : [];
}

/** The secret never expires. Earlier ones go on working, so that each machine can have its own. */
export async function vaultAgentFiles(
  run: Run,
  name: string,
  application: Application,
): Promise<Record<string, string>> {
  const { config, stack } = run;
  const [vault, role, { policy }] = [await vaultApi(run), agentRole(name), appNames(name)];
  if (!(await vault.policy(policy)))
    throw new Failure(`The cluster does not know the application ${name} yet.`, 'Run `warrenctl apply`.');
  await (await agentsMount.observe(run))?.perform();
  await disableLockout(vault, AGENTS_MOUNT);
  // A login to RabbitMQ ends with the token that got it. This one outlasts a weekend with Vault sealed.
  await vault.set(role, { token_policies: [policy], token_period: 72 * 3600 });

  const external = config.vault?.external;
  const address = external?.address ?? `https://${hostAndPort(nearestServers(run)[0]?.address ?? '', VAULT.port)}`;
  const ca = external ? externalCa('VAULT') : await trustedCas(run);
  const templates = applicationTemplates(stack, name, application, { host: hostFor(config, SERVICES.amqps) });
  return {
    'agent.hcl': stack.render('rabbitmq/application/agent.hcl.hbs', {
      name,
      address,
      hasCa: ca !== undefined,
      mount: `auth/${AGENTS_MOUNT}`,
      files: inFolder('.', templates),
    }),
    'role-id': (await vault.roleId(role)) ?? '',
    'secret-id': await vault.newSecretId(role, { issued_by: whoRuns() }),
    ...(ca && { 'vault-ca.pem': ca }),
  };
}
