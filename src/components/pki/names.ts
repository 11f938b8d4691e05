import type { Config } from '../../config/schema.ts';
import type { PkiConfig } from './schema.ts';

/** The PKI role that brokers' certificates come from, and the policy of their job. */
export const BROKER_ROLE = 'rabbit';
export const BROKER_POLICY = 'rabbitmq';

/** The brokers' secrets, below the KV mount. */
export const SECRETS = { cookie: 'rabbitmq/cookie', admin: 'rabbitmq/admin', consul: 'rabbitmq/consul' };

/** For code that `validate` has made sure runs only beside a `pki` section. */
export function pkiOf({ pki }: Config): PkiConfig {
  if (!pki) throw new Error('there is no pki section');
  return pki;
}
