import { randomBytes, randomUUID } from 'node:crypto';
import { requireIdentity } from '../../../engine/identity.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { nodeName, serviceName } from '../../consul/names.ts';
import { pkiOf } from '../../pki/names.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { vaultApi } from '../../vault/client.ts';
import { vaultMount, vaultPolicy, vaultRole, vaultSecret } from '../../vault/resources.ts';
import type { Vault } from '../../vault/vault.ts';
import {
  BROKER_POLICY,
  BROKER_ROLE,
  REGISTRY_SECRET,
  REGISTRY_SECRET_STORED,
  SECRETS,
  secretsMountIn,
  SERVICES,
} from '../names.ts';

const DEFAULT_TTL = 720 * 3600;
/** Lets warrenctl make a token with the policy of the brokers or of one application, and no other. */
const TOKEN_ROLE = 'rabbitmq';

/** Letters and digits only, so that it needs no quoting in a URL, in rabbitmq.conf or in a shell. */
export function randomPassword(): string {
  return randomBytes(24).toString('hex');
}

/** A token with one of the brokers' or applications' policies. It outlives the run unless it is revoked. */
export async function tokenWithPolicy(run: Run, policy: string, seconds: number): Promise<string> {
  return (await vaultApi(run)).issueToken(`auth/token/create/${TOKEN_ROLE}`, {
    policies: [policy],
    ttl: `${seconds}s`,
    display_name: 'warrenctl',
  });
}

/** A token with the job's policy, revoked when the run ends. */
export function jobToken(run: Run): Promise<{ token: string; vault: Vault }> {
  return run.onceItWorks('job token', async () => {
    const token = await tokenWithPolicy(run, BROKER_POLICY, 3600);
    const vault = (await vaultApi(run)).withToken(token);
    run.onClose(() => vault.write('auth/token/revoke-self'));
    return { token, vault };
  });
}

export function brokerPolicy({ config, render }: Stack, readsLogin: boolean): ApiResource {
  const { mount, kv_mount: kv } = pkiOf(config);
  const secrets = [...Object.values(SECRETS), ...(readsLogin ? [REGISTRY_SECRET] : [])];
  const policy = render('pki/policy-rabbitmq.hcl.hbs', {
    issue: `${mount}/issue/${BROKER_ROLE}`,
    secrets: secrets.map((path) => `${kv}/data/${path}`),
  });
  return vaultPolicy(BROKER_POLICY, policy);
}

/** A registry's login that has left the configuration stays readable until the job has changed and it is removed. */
function currentPolicy(stack: Stack): ApiResource {
  const isWanted = stack.config.rabbitmq?.registry_login ?? false;
  return {
    ...brokerPolicy(stack, isWanted),
    async observe(run) {
      const pending = await brokerPolicy(
        stack,
        isWanted || run.state.get(REGISTRY_SECRET_STORED) !== undefined,
      ).observe(run);
      // The policy tells where the secrets are, also where the state has no record of that.
      const mount = secretsMountIn(pending?.before ?? '');
      if (mount) requireIdentity('pki', { 'pki.kv_mount': mount }, { 'pki.kv_mount': pkiOf(stack.config).kv_mount });
      return pending;
    },
  };
}

/** The names on the brokers' certificates. Which clients an external Nomad has is not known offline. */
function brokerNames({ config, workers }: Stack, { domain }: PkiConfig): string[] {
  const hosts = config.nomad?.external ? (config.rabbitmq?.hosts ?? ['*']) : workers.map(({ name }) => name);
  return [
    ...[SERVICES.amqps, SERVICES.management, SERVICES.metrics].map((service) => serviceName(config, service)),
    `rabbitmq.${domain}`,
    ...hosts.flatMap((host) => [nodeName(config, host), `${host}.${domain}`]),
  ];
}

/** What the brokers' job needs from Vault: a role to issue from, its secrets, and a policy for just those. */
export function brokerResources(stack: Stack, pki: PkiConfig): ApiResource[] {
  const { config } = stack;
  const { mount, kv_mount: kv } = pki;
  const ttl = config.rabbitmq?.certificate_ttl ?? Math.min(DEFAULT_TTL, pki.intermediate_ttl);
  return [
    vaultRole(`${mount}/roles/${BROKER_ROLE}`, {
      allowed_domains: brokerNames(stack, pki),
      allow_glob_domains: true,
      allow_bare_domains: true,
      allow_subdomains: false,
      allow_wildcard_certificates: false,
      allow_any_name: false,
      allow_localhost: false,
      allow_ip_sans: true,
      // Brokers are each other's clients.
      server_flag: true,
      client_flag: true,
      key_type: 'ec',
      key_bits: 256,
      ttl,
      max_ttl: ttl,
      // Every restart of a Nomad agent issues anew, and Vault would keep each one for good.
      no_store: true,
    }),
    vaultMount('mounts', kv, { type: 'kv', options: { version: '2' } }),
    vaultSecret(kv, SECRETS.cookie, () => ({ cookie: randomPassword() })),
    vaultSecret(kv, SECRETS.admin, () => ({ username: 'admin', password: randomPassword() })),
    vaultSecret(kv, SECRETS.consul, () => ({ token: randomUUID() })),
    currentPolicy(stack),
    vaultRole(`auth/token/roles/${TOKEN_ROLE}`, {
      allowed_policies_glob: [`${BROKER_POLICY}*`],
      orphan: true,
      renewable: false,
    }),
  ];
}
