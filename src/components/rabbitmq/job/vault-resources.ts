import { randomUUID } from 'node:crypto';
import { requireIdentity } from '../../../engine/identity.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Stack } from '../../../engine/stack.ts';
import { pkiOf } from '../../pki/names.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { vaultMount, vaultPolicy, vaultRole, vaultSecret } from '../../vault/resources.ts';
import {
  BROKER_POLICY,
  BROKER_ROLE,
  REGISTRY_SECRET,
  REGISTRY_SECRET_STORED,
  SECRETS,
  secretsMountIn,
} from '../names.ts';
import { brokerRole } from './certificate-role.ts';
import { randomPassword, TOKEN_ROLE } from './vault-access.ts';

export function brokerPolicy({ config, render }: Stack, readsLogin: boolean): ApiResource {
  const { mount, kv_mount: kv } = pkiOf(config);
  const secrets = [...Object.values(SECRETS), ...(readsLogin ? [REGISTRY_SECRET] : [])];
  const policy = render('pki/policy-rabbitmq.hcl.hbs', {
    issue: `${mount}/issue/${BROKER_ROLE}`,
    renewList: `${mount}/crl/rotate`,
    issuers: `${mount}/issuer/+`,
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
      if (mount) requireIdentity({ 'pki.kv_mount': mount }, { 'pki.kv_mount': pkiOf(stack.config).kv_mount });
      return pending;
    },
  };
}

/** What the brokers' job needs from Vault: a role to issue from, its secrets, and a policy for just those. */
export function brokerResources(stack: Stack, { kv_mount: kv }: PkiConfig): ApiResource[] {
  return [
    brokerRole(stack),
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

/**
 * The role and the policy belong to the pki component, which `apply rabbitmq` leaves out. A changed job cannot start
 * without them, and only after it may the role drop a name.
 */
export function aroundJob(stack: Stack, resources: ApiResource[]): ApiResource[] {
  const again = ({ kind, name, observe }: ApiResource): ApiResource => ({ kind, name, observe, followsUp: true });
  return [again(brokerRole(stack)), again(currentPolicy(stack)), ...resources, again(brokerRole(stack))];
}
