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

/** The settings of a role that issues for exactly these names, and for no use until one is turned on. */
export function onlyFor(names: string[], ttl: number): object {
  return {
    allowed_domains: names,
    allow_bare_domains: true,
    allow_subdomains: false,
    allow_glob_domains: false,
    allow_wildcard_certificates: false,
    allow_any_name: false,
    allow_localhost: false,
    allow_ip_sans: false,
    server_flag: false,
    client_flag: false,
    key_type: 'ec',
    key_bits: 256,
    ttl,
    max_ttl: ttl,
    // Every restart of a Nomad agent issues anew, and Vault would keep each one for good.
    no_store: true,
  };
}
