// How a job is told from others before workload identity: by a key in a Nomad variable, which Vault's policy demands.
import type { ApiResource } from '../../../../engine/resources.ts';
import type { Run } from '../../../../engine/run.ts';
import type { Stack } from '../../../../engine/stack.ts';
import { Failure, Unavailable } from '../../../../errors.ts';
import type { NomadPolicy } from '../../../../programs/nomad/shapes.ts';
import { json } from '../../../../text/escape.ts';
import { nomadOf } from '../../../nomad/client.ts';
import { APPLICATION_KEYS } from '../../../nomad/names.ts';
import { pkiOf } from '../../../pki/names.ts';
import { vaultApi } from '../../../vault/client.ts';
import { permitted } from '../../../vault/resources.ts';
import { randomPassword } from '../../job/vault-access.ts';
import { appNames } from '../../names.ts';

/** The jobs that may act as an application. */
export interface Jobs {
  application: string;
  namespace: string;
  names: string[];
  /** Where Vault gives them its login, if it has one. */
  logins: string;
}

const KEY = /(?<="job_key" = \[")\w+/g;
const LISTED = /^# Nomad lets only these jobs read it: (.*)$/m;

export const variablePath = (application: string): string => APPLICATION_KEYS + application;
export const policyPath = (application: string): string => `sys/policies/acl/${appNames(application).forJobs}`;

export async function readPolicy(run: Run, application: string): Promise<string | undefined> {
  return (await vaultApi(run)).policy(appNames(application).forJobs);
}

/** Vault's policy is where the key is kept. A job that leaves the list still knows it, so then it is replaced. */
function keyPolicy({ config, render }: Stack, { application, namespace, names, logins }: Jobs): ApiResource {
  const jobs = names.map((name) => `${namespace}/${name}`);
  const policyWith = (key: string): string =>
    render('rabbitmq/policy-application-jobs.hcl.hbs', {
      jobs: jobs.join(' '),
      issue: `${pkiOf(config).mount}/issue/${appNames(application).role}`,
      logins,
      key,
    });
  return {
    kind: 'Vault policy',
    name: appNames(application).forJobs,
    async observe(run) {
      const found = await readPolicy(run, application);
      const earlier = LISTED.exec(found ?? '')?.[1]?.split(' ') ?? [];
      const kept = earlier.every((job) => jobs.includes(job)) ? found?.match(KEY)?.[0] : undefined;
      const policy = policyWith(kept ?? randomPassword());
      if (found === policy) return undefined;
      return permitted(run, [policyPath(application)], {
        action: found ? 'update' : 'create',
        before: found?.replace(KEY, 'hidden'),
        after: policy.replace(KEY, 'hidden'),
        note: kept ? undefined : 'with a new key',
        perform: async () => (await vaultApi(run)).set(policyPath(application), { policy }),
      });
    },
  };
}

function keyVariable({ application, namespace }: Jobs): ApiResource {
  const name = variablePath(application);
  return {
    kind: 'Nomad variable',
    name,
    async observe(run) {
      const nomad = nomadOf(run).in(namespace);
      const [policy, found, known] = await Promise.all([
        readPolicy(run, application),
        nomad.variable(name),
        nomad.hasNamespace(namespace),
      ]);
      const key = policy?.match(KEY)?.[0];
      if (!key) throw new Unavailable(`Vault has no policy ${appNames(application).forJobs} yet.`);
      if (found?.['key'] === key) return undefined;
      if (!known) {
        throw new Failure(
          `Nomad has no namespace ${namespace}, for the jobs of ${application}.`,
          `Run \`nomad namespace apply ${namespace}\`.`,
        );
      }
      const perform = (): Promise<unknown> => nomad.writeVariable(name, { key });
      return { action: found ? 'update' : 'create', note: 'secret, not shown', perform };
    },
  };
}

const descriptionFor = (application: string): string => `Managed by warrenctl: a job of ${application}`;

/** Nomad's policies that let a job read this application's key. */
async function readersOf(run: Run, application: string): Promise<NomadPolicy[]> {
  const all = await nomadOf(run).policies(`${appNames(application).forJobs}-`);
  const own = all.filter(({ Description }) => Description === descriptionFor(application));
  return run.onEach(own, ({ Name }) => nomadOf(run).policy(Name));
}

/** A policy binds to one job, and a job's name may not fit in a policy's, so they are numbered. */
function keyReaders({ render }: Stack, { application, namespace, names }: Jobs): ApiResource {
  const Rules = render('rabbitmq/nomad-policy-job.hcl.hbs', { namespace, path: variablePath(application) });
  const wanted = names.map((JobID, index) => ({
    Name: `${appNames(application).forJobs}--${index + 1}`,
    Description: descriptionFor(application),
    Rules,
    JobACL: { Namespace: namespace, JobID },
  }));
  const show = (policies: NomadPolicy[]): string =>
    json(policies.map((each) => `${each.JobACL?.Namespace}/${each.JobACL?.JobID}`).sort()) +
    [...new Set(policies.map((each) => each.Rules))].join('');
  return {
    kind: 'Nomad policies',
    name: `${appNames(application).forJobs}--*`,
    async observe(run) {
      const found = await readersOf(run, application);
      if (show(found) === show(wanted)) return undefined;
      async function perform(): Promise<void> {
        await run.onEach(wanted, (policy) => nomadOf(run).writePolicy(policy));
        const others = found.filter(({ Name }) => !wanted.some((policy) => policy.Name === Name));
        await run.onEach(others, ({ Name }) => nomadOf(run).deletePolicy(Name));
      }
      const before = found.length > 0 ? show(found) : undefined;
      return { action: before ? 'update' : 'create', before, after: show(wanted), perform };
    },
  };
}

/** A job loses the variable before that gets a new key. */
export function keyResources(stack: Stack, jobs: Jobs): ApiResource[] {
  return [keyReaders(stack, jobs), keyPolicy(stack, jobs), keyVariable(jobs)];
}

/** The variable follows at once, and a template that comes between the two tries again. */
export async function replaceKey(run: Run, jobs: Jobs): Promise<void> {
  const policy = (await readPolicy(run, jobs.application))?.replace(KEY, randomPassword());
  if (!policy) return;
  await (await vaultApi(run)).set(policyPath(jobs.application), { policy });
  await (await keyVariable(jobs).observe(run))?.perform();
}

/** Deletes the variable in whichever namespaces have it, and the policies that name it. */
export async function dropKey(run: Run, application: string): Promise<void> {
  const path = variablePath(application);
  const variables = await nomadOf(run).in('*').variables(path);
  for (const { Name } of await readersOf(run, application)) await nomadOf(run).deletePolicy(Name);
  for (const { Namespace } of variables.filter(({ Path }) => Path === path))
    await nomadOf(run).in(Namespace).deleteVariable(path);
}
