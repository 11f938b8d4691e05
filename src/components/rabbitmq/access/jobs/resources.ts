import type { Config } from '../../../../config/types.ts';
import type { ApiResource } from '../../../../engine/resources.ts';
import type { Run } from '../../../../engine/run.ts';
import type { Stack } from '../../../../engine/stack.ts';
import { unlessRefused } from '../../../../net/api.ts';
import { serviceName } from '../../../consul/names.ts';
import { jobNamespace, usesWorkloadIdentity } from '../../../nomad/names.ts';
import { jobRole, jobRolePath } from '../../../nomad/workload-identity.ts';
import { pkiOf } from '../../../pki/names.ts';
import { vaultApi } from '../../../vault/client.ts';
import { appNames, clientDnsName, SERVICES } from '../../names.ts';
import type { Application } from '../../schema.ts';
import { amqpAddress } from '../grant.ts';
import { loginPath } from '../vault-logins.ts';
import { dropKey, type Jobs, keyResources, policyPath, readPolicy, replaceKey, variablePath } from './key.ts';

/** Something that warrenctl has granted, and that is no longer needed. */
export interface Leftover {
  what: string;
  remove(): Promise<unknown>;
}

function jobsOf(config: Config, application: string, { jobs, namespace, login }: Application): Jobs {
  const names = [...new Set(jobs)].sort();
  return { application, names, namespace: namespace ?? jobNamespace(config), usesEngine: login === 'vault' };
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

/** What an application's jobs were given, where it has none now or Nomad has gone over to workload identity. */
export async function jobLeftovers(run: Run, name: string, application?: Application): Promise<Leftover[]> {
  const [vault, { forJobs }] = [await vaultApi(run), appNames(name)];
  const [hasJobs, isSigned] = [Boolean(application?.jobs.length), usesWorkloadIdentity(run.config)];
  const [role, policy] = await Promise.all([
    isSigned && !hasJobs && unlessRefused(vault.settings(jobRolePath(forJobs)), 403),
    (isSigned || !hasJobs) && readPolicy(run, name),
  ]);
  // The policy goes last, since it is what tells of the rest.
  const dropPolicy = (): Promise<unknown> => dropKey(run, name).then(() => vault.delete(policyPath(name)));
  return [
    ...(role ? [{ what: `Vault role ${forJobs}`, remove: () => vault.delete(jobRolePath(forJobs)) }] : []),
    ...(policy ? [{ what: `Vault policy ${forJobs} with its key in Nomad`, remove: dropPolicy }] : []),
  ];
}

/** What a task needs to get an application's files from Vault, under the names that `credentials` gives them. */
export function taskBlocks({ config, render }: Stack, name: string, application: Application): string {
  const { mount, domain } = pkiOf(config);
  const { role, user, forJobs } = appNames(name);
  const variable = usesWorkloadIdentity(config) ? '' : variablePath(name);
  const view = {
    variable,
    issue: `${mount}/issue/${role}`,
    commonName: `common_name=${user}`,
    otherName: `alt_names=${clientDnsName(domain)}`,
    logins: application.login === 'vault' ? loginPath(name) : '',
    address: amqpAddress(serviceName(config, SERVICES.amqps), application),
  };
  // The three files of a certificate come from identical calls, which Nomad makes only once.
  const issue = render('rabbitmq/application/issue.tpl.hbs', view);
  const issued = (template: string): string => issue + render(template) + (variable && '{{ end -}}\n');
  const files = {
    url: render('rabbitmq/application/url.tpl.hbs', view),
    'ca.pem': issued('rabbitmq/ca.pem.tpl'),
    'certificate.pem': issued('rabbitmq/application/certificate.pem.tpl'),
    'key.pem': issued('rabbitmq/application/key.pem.tpl'),
  };
  return render('rabbitmq/application/blocks.hcl.hbs', {
    name,
    variable,
    access: forJobs,
    files: Object.entries(files).map(([file, data]) => ({ destination: `secrets/rabbitmq/${file}`, data })),
  });
}
