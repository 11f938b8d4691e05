import type { Config } from '../../config/schema.ts';
import type { PkiConfig } from './schema.ts';

/** The PKI role that brokers' certificates come from, and the policy of their job. */
export const BROKER_ROLE = 'rabbit';
export const BROKER_POLICY = 'rabbitmq';

/** The brokers' secrets, below the KV mount. */
export const SECRETS = { cookie: 'rabbitmq/cookie', admin: 'rabbitmq/admin', consul: 'rabbitmq/consul' };

/** A private registry's login, which the job reads only with `rabbitmq.registry_login`. */
export const REGISTRY_SECRET = 'rabbitmq/registry';
/** In the state while Vault has that login, so that a run knows without asking. */
export const REGISTRY_SECRET_STORED = 'public/rabbitmq/registry-login';

/** For code that `validate` has made sure runs only beside a `pki` section. */
export function pkiOf({ pki }: Config): PkiConfig {
  if (!pki) throw new Error('there is no pki section');
  return pki;
}
