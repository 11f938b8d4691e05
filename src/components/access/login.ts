// What a person asks Vault for, and the others with Vault's word. `verify` takes the same steps.
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { unlessRefused } from '../../net/api.ts';
import { Consul } from '../../programs/consul/client.ts';
import { Nomad } from '../../programs/nomad/client.ts';
import { Vault } from '../../programs/vault/client.ts';
import { whoRuns } from '../../state/generation.ts';
import { vaultApi } from '../vault/client.ts';
import { CLIENT_DOMAIN, loginMount, loginRole, nameOf, SHARED, TLS_MOUNT } from './names.ts';

export interface AccessSecret {
  role_id: string;
  secret_id: string;
}

/** Undefined where Vault no longer takes that secret. */
export function logInAs(vault: Vault, who: string, secret: AccessSecret): Promise<string | undefined> {
  return unlessRefused(vault.withToken(undefined).issueToken(`${loginMount(who)}/login`, secret), 400, 403, 404);
}

/** A token of Consul's or Nomad's. `vault` has the person's own token. */
export async function tokenOf(
  program: Consul | Nomad,
  vault: Vault,
  who: string,
): Promise<{ AccessorID: string; SecretID: string }> {
  return program.withToken(undefined).logIn(nameOf(who), await vault.identityToken(nameOf(who)));
}

export async function clientCertificate(vault: Vault): Promise<{ cert: string; key: string }> {
  const issued = await vault.issueCertificate(TLS_MOUNT, SHARED, { common_name: CLIENT_DOMAIN });
  return { cert: `${issued.certificate}\n${issued.issuing_ca}\n`, key: `${issued.private_key}\n` };
}

/** A new secret for a file. */
export async function newSecret(run: Run, who: string): Promise<AccessSecret> {
  const vault = await vaultApi(run);
  const role_id = await vault.roleId(loginRole(who));
  if (!role_id) throw new Failure(`The cluster does not know ${who} yet.`, 'Run `warrenctl apply`.');
  return { role_id, secret_id: await vault.newSecretId(loginRole(who), { issued_by: whoRuns() }) };
}
