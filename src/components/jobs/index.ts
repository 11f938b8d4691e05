// A Vault policy, a login and a certificate role for each job, bound to its name and namespace.
import { manages } from '../../config/rule.ts';
import type { Component } from '../../engine/component.ts';
import type { ApiResource, Pending } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { asDeclared } from '../agent/checks.ts';
import { nomadNamespaces } from '../nomad/access.ts';
import { discoverNomad } from '../nomad/client.ts';
import { usesWorkloadIdentity } from '../nomad/names.ts';
import { jobRole, jobRolePath, needsWorkloadIdentity, servicesRule, VAULT_MOUNT } from '../nomad/workload-identity.ts';
import { onlyFor, pkiOf } from '../pki/names.ts';
import { appNames } from '../rabbitmq/names.ts';
import { vaultApi } from '../vault/client.ts';
import { vaultPolicy, vaultRole } from '../vault/resources.ts';
import { applicationsOf, certificateNames, JOB_PREFIX, roleOfJob } from './names.ts';
import type { JobConfig } from './schema.ts';

function resourcesOf(stack: Stack, name: string, job: JobConfig): ApiResource[] {
  const { config, render } = stack;
  const [{ mount, kv_mount: kv }, role] = [pkiOf(config), roleOfJob(name)];
  const policy = render('jobs/policy.hcl.hbs', {
    name,
    reads: job.secrets.map((path) => `${kv}/data/${path}`),
    folders: job.secrets.filter((path) => path.endsWith('*')).map((path) => `${kv}/metadata/${path}`),
    issue: job.certificate ? `${mount}/issue/${role}` : '',
  });
  const policies = [role, ...applicationsOf(config, name, job).map(([own]) => appNames(own).policy), ...job.policies];
  const resources = [
    // It is made first and removed last, so these roles say which jobs have been given anything.
    jobRole(stack, role, [...new Set(policies)], name, job.namespace),
    vaultPolicy(role, policy),
  ];
  if (job.certificate) {
    // The brokers take only a client's certificate, from an application or from each other. So this is a server's alone.
    const fields = {
      ...onlyFor(certificateNames(config, job), job.certificate.ttl),
      cn_validations: ['hostname'],
      server_flag: true,
    };
    resources.push(vaultRole(`${mount}/roles/${role}`, fields));
  }
  // `formerJobs` removes them, together with those of jobs that the configuration no longer names.
  return resources.map((resource) => ({ ...resource, lane: name, undo: undefined }));
}

/** Takes away what a job had, once it has left the configuration or has no certificate any more. `destroy` takes all. */
function formerJobs(kept: Record<string, JobConfig>): ApiResource {
  async function allBut(run: Run, staying: typeof kept): Promise<Pending | undefined> {
    const [vault, roles] = [await vaultApi(run), `${pkiOf(run.config).mount}/roles`];
    const own = async (path: string): Promise<string[]> =>
      (await vault.list(path))
        .filter((role) => role.startsWith(JOB_PREFIX))
        .map((role) => role.slice(JOB_PREFIX.length));
    const [known, certified] = await Promise.all([own(`auth/${VAULT_MOUNT}/role`), own(roles)]);
    const former = known.filter((name) => !Object.hasOwn(staying, name)).map(roleOfJob);
    const paths = [
      ...certified
        .filter((name) => !Object.hasOwn(staying, name) || !staying[name]?.certificate)
        .map((name) => `${roles}/${roleOfJob(name)}`),
      ...former.map((role) => `sys/policies/acl/${role}`),
      ...former.map(jobRolePath),
    ];
    async function perform(): Promise<void> {
      for (const path of paths) await vault.delete(path);
    }
    const changes = paths.map((path) => ({
      target: 'jobs',
      action: 'remove',
      kind: path.startsWith('sys/') ? 'Vault policy' : 'Vault role',
      name: path.replace('sys/policies/acl/', ''),
    }));
    return paths.length > 0 ? { action: 'remove', changes, perform } : undefined;
  }
  return {
    kind: 'access',
    name: 'of jobs that have left',
    observe: (run) => allBut(run, kept),
    undo: (run) => allBut(run, {}),
  };
}

function allResources(stack: Stack): ApiResource[] {
  const { config } = stack;
  const declared = Object.entries(config.jobs ?? {});
  // The rule is the nomad component's, which `apply jobs` leaves out.
  const rule = servicesRule(stack);
  const names: ApiResource = {
    kind: rule.kind,
    name: rule.name,
    observe: async (run) => (run.worksOn('nomad') ? undefined : rule.observe(run)),
  };
  return [
    ...(declared.length > 0 ? [needsWorkloadIdentity('jobs')] : []),
    formerJobs(config.jobs ?? {}),
    ...(manages(config, 'nomad') && usesWorkloadIdentity(config)
      ? [names, ...nomadNamespaces(declared.map(([, job]) => job.namespace))]
      : []),
    ...declared.flatMap(([name, job]) => resourcesOf(stack, name, job)),
  ];
}

export const jobs: Component = {
  name: 'jobs',
  livesIn: 'vault',
  phases: (stack) => [{ title: 'Jobs', resources: allResources(stack) }],

  // Only Nomad can sign an identity, and only for a task that it runs. So the roles are read instead of tried.
  checks(stack) {
    const rule = manages(stack.config, 'nomad') && usesWorkloadIdentity(stack.config) ? [servicesRule(stack)] : [];
    return [
      asDeclared('jobs.grants', 'jobs', 'each should get just what the configuration says', [
        ...rule,
        ...allResources(stack),
      ]),
    ];
  },

  discover: discoverNomad,
  summary: ({ config }) =>
    Object.keys(config.jobs ?? {})
      .slice(0, 1)
      .map((name) => `\`warrenctl credentials --job ${name}\` prints the blocks for that job's file.`),
};
