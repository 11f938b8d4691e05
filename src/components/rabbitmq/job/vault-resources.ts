import { randomUUID } from 'node:crypto';
import { ifAvailable } from '../../../async.ts';
import { requireIdentity } from '../../../engine/identity.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { unlessRefused } from '../../../net/api.ts';
import { nodeName } from '../../consul/names.ts';
import { onlyFor, pkiOf } from '../../pki/names.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { vaultApi } from '../../vault/client.ts';
import { vaultMount, vaultPolicy, vaultRole, vaultSecret } from '../../vault/resources.ts';
import {
  BROKER_POLICY,
  BROKER_ROLE,
  REGISTRY_SECRET,
  REGISTRY_SECRET_STORED,
  SECRETS,
  secretsMountIn,
  sharedNames,
} from '../names.ts';
import { type Job, readJob, stableJob } from './read.ts';
import { randomPassword, TOKEN_ROLE } from './vault-access.ts';

const DEFAULT_TTL = 720 * 3600;

/** What brokers ask their certificates for. */
interface Asked {
  names: string[];
  /** Only the job of an earlier release does. */
  addresses: boolean;
}

function roleWith({ config }: Stack, { names, addresses }: Asked): ApiResource {
  const { intermediate_ttl, mount } = pkiOf(config);
  const ttl = config.rabbitmq?.certificate_ttl ?? Math.min(DEFAULT_TTL, intermediate_ttl);
  return vaultRole(`${mount}/roles/${BROKER_ROLE}`, {
    ...onlyFor(names, ttl),
    allow_glob_domains: true,
    allow_ip_sans: addresses,
    // Brokers are each other's clients.
    server_flag: true,
    client_flag: true,
  });
}

function askedBy(jobs: (Job | undefined)[]): Asked {
  const templates = jobs
    .flatMap((job) => job?.TaskGroups[0]?.Tasks[0]?.Templates ?? [])
    .map(({ EmbeddedTmpl }) => EmbeddedTmpl)
    .join('');
  const names = [...templates.matchAll(/"alt_names=([^"]+)"/g)].flatMap(([, list = '']) => list.split(','));
  return { names: names.filter((name) => !name.includes('%s')), addresses: templates.includes('"ip_sans=') };
}

/** By the job that runs, and the one that a failed change would put back. Where Nomad cannot tell, all that the role allows. */
async function askedNow(run: Run): Promise<Asked> {
  // Beside an external Nomad, no state notes that the brokers run.
  if (!run.config.rabbitmq && !run.config.nomad?.external) return askedBy([]);
  const jobs = await ifAvailable(unlessRefused(Promise.all([readJob(run), stableJob(run)]), 403));
  if (jobs) return askedBy(jobs[0]?.Stop ? [] : jobs);
  const role = await (await vaultApi(run)).pkiRole(pkiOf(run.config).mount, BROKER_ROLE);
  return { names: role?.allowed_domains ?? [], addresses: role?.allow_ip_sans ?? false };
}

/** The role that the brokers' certificates come from. It drops nothing that a broker would ask for at its next start. */
export function brokerRole(stack: Stack): ApiResource {
  const { config, workers } = stack;
  // Which clients an external Nomad has is not known offline.
  const hosts = config.nomad?.external ? (config.rabbitmq?.hosts ?? ['*']) : workers.map(({ name }) => name);
  const own = hosts.flatMap((host) => [nodeName(config, host), `${host}.${pkiOf(config).domain}`]);
  const names = [...sharedNames(config), ...own];
  const exact = roleWith(stack, { names, addresses: false });
  return {
    ...exact,
    async observe(run) {
      const pending = await exact.observe(run);
      if (pending?.action !== 'update') return pending;
      const kept = await askedNow(run);
      return roleWith(stack, { ...kept, names: [...new Set([...names, ...kept.names])] }).observe(run);
    },
  };
}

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
