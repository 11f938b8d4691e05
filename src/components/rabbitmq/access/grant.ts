import type { Run } from '../../../engine/run.ts';
import { tokenWithPolicy } from '../job/vault-access.ts';
import { hasNameConstraints } from '../../pki/chain.ts';
import type { Login } from '../../../programs/rabbitmq/management.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import type { Vault } from '../../../programs/vault/client.ts';

import { loginPath } from './vault-logins.ts';
import { appNames, clientDnsName } from '../names.ts';
import type { Application } from '../schema.ts';

/** What Vault gives one application to connect with. */
export interface Grant {
  certificate: string;
  issuer: string;
  key: string;
  /** Absent where the certificate is the login. */
  login?: Login & { lease: string };
}

/** Vault as the application sees it. A login that this token gets ends with the token. */
export async function vaultAs(run: Run, name: string, seconds: number): Promise<Vault> {
  return (await vaultApi(run)).withToken(await tokenWithPolicy(run, appNames(name).policy, seconds));
}

export async function issueGrant(run: Run, vault: Vault, name: string, { login, ttl }: Application): Promise<Grant> {
  const { role, user } = appNames(name);
  const { mount, domain } = pkiOf(run.config);
  // The role of an older release allows no such name, and its CA needs none.
  const names = (await hasNameConstraints(run)) && { alt_names: clientDnsName(domain) };
  const issued = await vault.issueCertificate(
    mount,
    role,
    // As a DNS name, the user's would be outside the CA's domains.
    { common_name: user, exclude_cn_from_sans: true, ...names, private_key_format: 'pkcs8', ttl },
  );
  return {
    certificate: `${issued.certificate}\n`,
    issuer: `${issued.issuing_ca}\n`,
    key: `${issued.private_key}\n`,
    login: login === 'vault' ? await vault.leaseLogin(loginPath(name)) : undefined,
  };
}
