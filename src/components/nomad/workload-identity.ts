import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';
import { hostAndPort } from '../../net/address.ts';
import { JWKS_PATH } from '../../programs/nomad/client.ts';
import { trustedCas } from '../agent/certificates.ts';
import { externalCa } from '../agent/endpoints.ts';
import { consulAuthMethod, consulBindingRule, consulPolicy, consulRole } from '../consul/acl.ts';
import { serviceName } from '../consul/names.ts';
import { isRegistered } from '../vault/names.ts';
import { vaultEntry, vaultMount, vaultRole } from '../vault/resources.ts';
import { BROKER_JOB, BROKER_SERVICES, jobNamespace, NOMAD, usesWorkloadIdentity } from './names.ts';

/** The names that Nomad's agents look for by default. */
export const VAULT_MOUNT = 'jwt-nomad';
const CONSUL_METHOD = 'nomad-workloads';
const TASK_ROLE = 'nomad-tasks';

/** Where a service finds the keys that sign identities. One that shares the servers asks the Nomad beside it. */
function keysUrl({ config }: Stack, isBeside: boolean): string {
  const host = isBeside ? '127.0.0.1' : serviceName(config, 'nomad');
  const address = config.nomad?.external?.address.replace(/\/$/, '') ?? `https://${hostAndPort(host, NOMAD.port)}`;
  return address + JWKS_PATH;
}

async function keysCa(run: Run): Promise<string> {
  return run.config.nomad?.external ? (externalCa('NOMAD') ?? '') : trustedCas(run);
}

/** Makes Vault believe identities that Nomad signed. What an external Nomad already has is left as it is. */
export function vaultIdentityResources(stack: Stack): ApiResource[] {
  const { vault, nomad } = stack.config;
  if (!vault) return [];
  const fields = async (run: Run): Promise<object> => ({
    jwks_url: keysUrl(stack, !vault.external),
    jwks_ca_pem: await keysCa(run),
    jwt_supported_algs: ['EdDSA', 'RS256'],
  });
  const path = `auth/${VAULT_MOUNT}/config`;
  const trust = vaultEntry({ kind: 'login method', name: path, path, fields, adopts: nomad?.external !== undefined });
  // Other jobs may have come to rely on the mount, so it counts as data.
  return [vaultMount('auth', VAULT_MOUNT, { type: 'jwt' }), { ...trust, undo: undefined }];
}

export function jobRolePath(role: string): string {
  return `auth/${VAULT_MOUNT}/role/${role}`;
}

/** A login for some jobs in one namespace. Nomad's stock role has no bound claims, so that any job may use it. */
export function jobRole(
  { config }: Stack,
  role: string,
  policies: string | string[],
  jobs: string | string[] = role,
  namespace = jobNamespace(config),
): ApiResource {
  return vaultRole(jobRolePath(role), {
    role_type: 'jwt',
    bound_audiences: ['vault.io'],
    bound_claims: { nomad_job_id: jobs, nomad_namespace: namespace },
    user_claim: '/nomad_job_id',
    user_claim_json_pointer: true,
    token_type: 'service',
    token_policies: [policies].flat().sort(),
    // Long enough to outlast a night with Vault sealed.
    token_period: 72 * 3600,
  });
}

/** DNS takes no notice of case, so neither does this. */
function isNoneOf(services: string[]): string {
  return `value.nomad_service not matches "(?i)^(${services.join('|')})$"`;
}

/** Lets each of Nomad's services register itself in Consul, and each task's templates read the catalog. */
export function consulIdentityResources(stack: Stack): ApiResource[] {
  const settings = async (run: Run): Promise<object> => ({
    JWKSURL: keysUrl(stack, !stack.config.consul?.external),
    JWKSCACert: await keysCa(run),
    // Consul refuses EdDSA, which only keys made before Nomad 1.7 use.
    JWTSupportedAlgs: ['RS256'],
    BoundAudiences: ['consul.io'],
    ClaimMappings: {
      nomad_job_id: 'nomad_job_id',
      nomad_namespace: 'nomad_namespace',
      nomad_service: 'nomad_service',
      nomad_task: 'nomad_task',
    },
  });
  return [
    consulAuthMethod(CONSUL_METHOD, settings),
    consulPolicy(TASK_ROLE, stack.render('nomad/consul-policy-tasks.hcl')),
    consulRole(TASK_ROLE),
    servicesRule(stack),
    consulBindingRule('Nomad tasks', {
      AuthMethod: CONSUL_METHOD,
      Selector: '"nomad_service" not in value',
      BindType: 'role',
      BindName: TASK_ROLE,
    }),
  ];
}

/** A job may register any service but the stack's, and those that are another job's. */
export function servicesRule(stack: Stack): ApiResource {
  const { config } = stack;
  const { ofNoJob, ofBrokers } = reservedNames(stack);
  const owners = Object.entries({
    ...config.jobs,
    [BROKER_JOB]: { namespace: jobNamespace(config), services: ofBrokers },
  })
    .filter(([, { services }]) => services.length > 0)
    .map(
      ([job, { namespace, services }]) =>
        `(${isNoneOf(services)} or (value.nomad_job_id == "${job}" and value.nomad_namespace == "${namespace}"))`,
    );
  return consulBindingRule('Nomad services', {
    AuthMethod: CONSUL_METHOD,
    Selector: ['"nomad_service" in value', isNoneOf(ofNoJob), ...owners].join(' and '),
    BindType: 'service',
    BindName: '${value.nomad_service}',
  });
}

/** Stops a plan of a component that only a Nomad with workload identity can serve. */
export function needsWorkloadIdentity(section: string): ApiResource {
  return {
    kind: 'Nomad',
    name: 'version',
    onlyGuards: true,
    async observe({ config }) {
      if (usesWorkloadIdentity(config)) return undefined;
      throw new Failure(
        `${section} needs Nomad 1.7 or later, and this is ${config.nomad?.version}.`,
        'Upgrade Nomad first.',
      );
    },
  };
}

/** The stack's names in Consul, which a neighbouring job must not take: those that no job has, and the brokers' job's. */
export function reservedNames(stack: Stack): { ofNoJob: string[]; ofBrokers: string[] } {
  const hasBrokers = stack.config.rabbitmq !== undefined;
  const { peers, ...registered } = BROKER_SERVICES;
  return {
    ofNoJob: ['consul', ...(isRegistered(stack) ? ['vault'] : []), ...(hasBrokers ? [peers] : [])],
    ofBrokers: hasBrokers ? Object.values(registered) : [],
  };
}
