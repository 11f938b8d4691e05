import type { Config } from '../../config/types.ts';
import { serviceName } from '../consul/names.ts';
import { BROKER_JOB, BROKER_SERVICES } from '../nomad/names.ts';
import { pkiOf } from '../pki/names.ts';
import { listenersOf } from './plugins.ts';

// Nomad's own rules keep these names for the brokers.
export const JOB = BROKER_JOB;
export const SERVICES = BROKER_SERVICES;
export const TASK = 'rabbitmq';
export const PORTS = { amqp: 5672, amqps: 5671, management: 15_671, metrics: 15_691, cluster: 25_672, epmd: 4369 };

/** The brokers copy streams to each other on these. */
export const STREAM_REPLICATION = { first: 6000, last: 6500 };

/** Where the login of Vault's RabbitMQ engine is kept, below the KV mount. The job's policy cannot read it. */
export const ENGINE_SECRET = 'rabbitmq/vault';
export const ENGINE_USER = 'warrenctl-vault';

/** The users that other components make and remove. */
export const METRICS_USER = 'warrenctl-monitoring';
export const BACKUP_USER = 'warrenctl-backups';
export const METRICS_SECRET = 'rabbitmq/monitoring';
/** Marks the RabbitMQ users that warrenctl, or Vault on its behalf, has made. It grants nothing. */
export const OWN_TAG = 'warrenctl';
/** Begins the name of the queue that `verify` passes a message through. */
export const PROBE_QUEUE = 'warrenctl-verify-';
export const APP_ROLE_PREFIX = 'rabbit-app-';

/** What an application is called in Vault and RabbitMQ. Its users from Vault are `user`, a dot and a random part. */
export function appNames(name: string): Record<'policy' | 'role' | 'user' | 'engine' | 'forJobs', string> {
  return {
    policy: `rabbitmq-app-${name}`,
    role: APP_ROLE_PREFIX + name,
    user: `app-${name}`,
    engine: `rabbitmq-${name}`,
    forJobs: `rabbitmq-job-${name}`,
  };
}

/**
 * Where Nomad has a host's name in Consul. A Nomad agent that boots before Consul restores its tasks without Consul's
 * attributes, so its own name is used where the two are known to be the same.
 */
export function hostNameAttribute({ nomad, consul }: Config): string {
  return nomad?.external || consul?.external ? 'attr.unique.consul.name' : 'node.unique.name';
}

export function managementAddress(config: Config): string {
  return `https://${serviceName(config, SERVICES.management)}:${PORTS.management}`;
}

/** The services that Nomad registers for every broker. */
export function clientServices({ rabbitmq }: Config): string[] {
  const ofPlugins = rabbitmq ? listenersOf(rabbitmq).map(({ service }) => service) : [];
  return [SERVICES.amqps, SERVICES.management, SERVICES.metrics, ...ofPlugins];
}

/** The names that every broker's certificate has. */
export function sharedNames(config: Config): string[] {
  const inConsul = clientServices(config).map((service) => serviceName(config, service));
  return [...new Set([...inConsul, `rabbitmq.${pkiOf(config).domain}`, ...(config.rabbitmq?.names ?? [])])];
}

/** The PKI role that brokers' certificates come from, and the policy of their job. */
export const BROKER_ROLE = 'rabbit';
export const BROKER_POLICY = 'rabbitmq';

/** The brokers' secrets, below the KV mount. */
export const SECRETS = { cookie: 'rabbitmq/cookie', admin: 'rabbitmq/admin', consul: 'rabbitmq/consul' };

/** A private registry's login, which the job reads only with `rabbitmq.registry_login`. */
export const REGISTRY_SECRET = 'rabbitmq/registry';
/** In the state while Vault has that login, so that a run knows without asking. */
export const REGISTRY_SECRET_STORED = 'public/rabbitmq/registry-login';

/** The KV mount that a policy or a template reads the brokers' secrets from. */
export function secretsMountIn(text: string): string | undefined {
  return new RegExp(`"([\\w.-]+)/data/${SECRETS.cookie}"`).exec(text)?.[1];
}

/** The DNS name in every application's certificate. Without one, Java holds the common name to the CA's domains. */
export function clientDnsName(domain: string): string {
  return `rabbitmq-client.${domain}`;
}

/** Where the state has the time of the last rotation that the brokers had to restart for. */
export const ROTATED = 'public/rabbitmq/rotated';

/** Where the logins that last are, below the KV mount. */
export const PASSWORDS = 'rabbitmq/applications';
export const passwordPath = (application: string): string => `${PASSWORDS}/${application}`;

/** The AppRole mount through which applications' Vault Agents log in. */
export const AGENTS_MOUNT = 'rabbitmq-agents';

/** Marks the users that come from a definitions file. It grants nothing. */
export const IMPORTED_TAG = 'warrenctl-imported';

/** What the names of an application's users begin with, or for a certificate's one user is. */
export function userPrefix(application: string, login: 'vault' | 'certificate' | 'password'): string {
  return appNames(application).user + { vault: '.', password: '_', certificate: '' }[login];
}
