import { posix } from 'node:path';
import type { Config } from '../../../../config/types.ts';
import type { ApiResource } from '../../../../engine/resources.ts';
import type { Run } from '../../../../engine/run.ts';
import type { Stack } from '../../../../engine/stack.ts';
import { unlessRefused } from '../../../../net/api.ts';
import { jobNamespace, usesWorkloadIdentity } from '../../../nomad/names.ts';
import { jobRole, jobRolePath } from '../../../nomad/workload-identity.ts';
import { vaultApi } from '../../../vault/client.ts';
import { appNames } from '../../names.ts';
import type { Application } from '../../schema.ts';
import { applicationTemplates, inFolder, loginSource } from '../templates.ts';
import { dropKey, type Jobs, keyResources, policyPath, readPolicy, replaceKey, variablePath } from './key.ts';

/** Something that warrenctl has granted, and that is no longer needed. */
export interface Leftover {
  what: string;
  remove(): Promise<unknown>;
}

function jobsOf(config: Config, application: string, own: Application): Jobs {
  const names = [...new Set(own.jobs)].sort();
  return {
    application,
    names,
    namespace: own.namespace ?? jobNamespace(config),
    logins: loginSource(config, application, own),
  };
}

/** What lets an application's jobs, and no others, get its credentials from Vault. */
export function jobResources(stack: Stack, name: string, application: Application): ApiResource[] {
  const jobs = jobsOf(stack.config, name, application);
  if (jobs.names.length === 0) return [];
  const { forJobs, policy } = appNames(name);
  return usesWorkloadIdentity(stack.config)
    ? [jobRole(stack, forJobs, policy, jobs.names, jobs.namespace)]
    : keyResources(stack, jobs);
}

export async function replaceJobKeys(run: Run): Promise<void> {
  for (const [name, application] of Object.entries(run.config.rabbitmq?.applications ?? {}))
    if (application.jobs.length > 0) await replaceKey(run, jobsOf(run.config, name, application));
}

/** Whether Vault may have a role or a policy. One list of each answers for all applications. */
export async function mayExist(run: Run): Promise<(path: string) => boolean> {
  const vault = await vaultApi(run);
  const folders = ['sys/policies/acl', posix.dirname(jobRolePath('any'))];
  // An external Vault's token need not be allowed to list them.
  const lists = await Promise.all(folders.map((folder) => unlessRefused(vault.list(folder), 403)));
  return (path) => lists[folders.indexOf(posix.dirname(path))]?.includes(posix.basename(path)) ?? true;
}

/** What an application's jobs were given, where it has none now or Nomad has gone over to workload identity. */
export async function jobLeftovers(
  run: Run,
  isListed: (path: string) => boolean,
  name: string,
  application?: Application,
): Promise<Leftover[]> {
  const [vault, { forJobs }] = [await vaultApi(run), appNames(name)];
  const [hasJobs, isSigned] = [Boolean(application?.jobs.length), usesWorkloadIdentity(run.config)];
  const [role, policy] = await Promise.all([
    isSigned && !hasJobs && isListed(jobRolePath(forJobs)) && unlessRefused(vault.settings(jobRolePath(forJobs)), 403),
    (isSigned || !hasJobs) && isListed(policyPath(name)) && readPolicy(run, name),
  ]);
  // The policy goes last, since it is what tells of the rest.
  const dropPolicy = (): Promise<unknown> => dropKey(run, name).then(() => vault.delete(policyPath(name)));
  return [
    ...(role ? [{ what: `Vault role ${forJobs}`, remove: () => vault.delete(jobRolePath(forJobs)) }] : []),
    ...(policy ? [{ what: `Vault policy ${forJobs} with its key in Nomad`, remove: dropPolicy }] : []),
  ];
}

/** What a task needs to get an application's files from Vault, under the names that `credentials` gives them. */
export function taskBlocks(stack: Stack, name: string, application: Application): string {
  const variable = usesWorkloadIdentity(stack.config) ? '' : variablePath(name);
  return stack.render('rabbitmq/application/blocks.hcl.hbs', {
    arguments: `${name} --nomad`,
    variable,
    access: appNames(name).forJobs,
    readsConsul: false,
    files: inFolder('secrets/rabbitmq', applicationTemplates(stack, name, application, { variable })),
  });
}
