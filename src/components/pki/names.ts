import type { Config } from '../../config/types.ts';
import { consulDomain } from '../consul/names.ts';
import type { PkiConfig } from './schema.ts';

/** For code that `validate` has made sure runs only beside a `pki` section. */
export function pkiOf({ pki }: Config): PkiConfig {
  if (!pki) throw new Error('there is no pki section');
  return pki;
}

/** The domains that the CA has to vouch for. A new one is limited to them, since every host trusts it. */
export function stackDomains(config: Config): string[] {
  const { domain, permitted_domains } = pkiOf(config);
  return [...new Set([domain, consulDomain(config), ...permitted_domains])];
}

/** Where the state has the root's revocation list, once an intermediate CA has been rotated. */
export const REVOKED_CAS = 'public/pki/revoked-cas';
