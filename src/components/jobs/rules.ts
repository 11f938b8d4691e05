import type { Problem } from '../../config/faults.ts';
import type { Rule } from '../../config/rule.ts';
import { isPermitted } from '../../crypto/limits.ts';
import type { Config } from '../../config/types.ts';
import { listed } from '../../text/words.ts';
import { consulDomain, serviceName } from '../consul/names.ts';
import { BROKER_JOB, BROKER_SERVICES, jobNamespace } from '../nomad/names.ts';
import { pkiOf, stackDomains } from '../pki/names.ts';
import { clientDnsName, sharedNames } from '../rabbitmq/names.ts';
import { certificateNames } from './names.ts';
import type { JobConfig } from './schema.ts';

const STACK_SERVICES = ['consul', 'vault', 'nomad', 'nomad-client', ...Object.values(BROKER_SERVICES)];
const STACK_POLICIES = /^(?:root|nomad-server|warrenctl(?:-.*)?|rabbitmq(?:-app-.*|-job-.*)?)$/;

/** Why a job's certificate cannot have a name, beyond its being another job's. */
function whyNotName(config: Config, name: string, { services }: JobConfig): string | undefined {
  const [{ domain }, domains] = [pkiOf(config), stackDomains(config)];
  const ofBrokers = [...sharedNames(config), ...Object.keys(config.hosts).map((host) => `${host}.${domain}`)];
  if (!isPermitted(name, domains)) return `and the CA is valid only for ${listed(domains)}`;
  if (ofBrokers.includes(name)) return "which is in the brokers' certificates";
  if (name === clientDnsName(domain)) return "which is in the applications' certificates";
  const isOwnService = services.some((service) => name === serviceName(config, service));
  return isPermitted(name, [consulDomain(config)]) && !isOwnService
    ? "which is in Consul's domain, and not one of this job's services"
    : undefined;
}

/** A problem for each value that an earlier job has too. */
function* shared(jobs: Config['jobs'], path: string[], valuesOf: (job: JobConfig) => string[]): Iterable<Problem> {
  const owners = new Map<string, string>();
  for (const [name, job] of Object.entries(jobs ?? {})) {
    for (const [index, value] of valuesOf(job).entries()) {
      const owner = owners.get(value) ?? name;
      owners.set(value, owner);
      if (owner !== name)
        yield { path: ['jobs', name, ...path, index], message: `is ${value}, which the job ${owner} has too` };
    }
  }
}

export const jobRules: Rule[] = [
  ({ jobs }) => shared(jobs, ['services'], ({ services }) => services),
  ({ jobs }) => shared(jobs, ['certificate', 'names'], ({ certificate }) => certificate?.names ?? []),

  function* nothingIsTheStacks(config) {
    for (const [name, { secrets, services, policies }] of Object.entries(config.jobs ?? {})) {
      if (name === BROKER_JOB) yield { path: ['jobs', name], message: "is the brokers' job. Choose another name" };
      const lists: [string, string[], (value: string) => boolean][] = [
        ['secrets', secrets, (path) => path.startsWith('rabbitmq/')],
        ['services', services, (service) => STACK_SERVICES.includes(service)],
        ['policies', policies, (policy) => STACK_POLICIES.test(policy)],
      ];
      for (const [key, values, isStacks] of lists) {
        for (const [index, value] of values.entries())
          if (isStacks(value))
            yield { path: ['jobs', name, key, index], message: `is ${value}, which is the stack's own` };
      }
    }
  },

  function* namesAreTheJobs(config) {
    for (const [name, job] of config.pki ? Object.entries(config.jobs ?? {}) : []) {
      const path = ['jobs', name, 'certificate'];
      if (!job.certificate) continue;
      if (certificateNames(config, job).length === 0)
        yield { path, message: 'needs names, or services to be named after' };
      if (job.certificate.ttl >= pkiOf(config).intermediate_ttl)
        yield { path: [...path, 'ttl'], message: 'would outlive its CA. Make it shorter than pki.intermediate_ttl' };
      for (const [index, each] of job.certificate.names.entries()) {
        const reason = whyNotName(config, each, job);
        if (reason) yield { path: [...path, 'names', index], message: `is ${each}, ${reason}` };
      }
    }
  },

  function* servicesCanBeKept({ jobs = {}, nomad }) {
    for (const [name, { services }] of nomad?.external ? Object.entries(jobs) : []) {
      const message = 'cannot go with an external nomad, whose operator says which job may register what';
      if (services.length > 0) yield { path: ['jobs', name, 'services'], message };
    }
  },

  function* applicationsAreInReach(config) {
    for (const [name, { jobs, namespace = jobNamespace(config) }] of Object.entries(
      config.rabbitmq?.applications ?? {},
    )) {
      for (const job of jobs) {
        const own = Object.hasOwn(config.jobs ?? {}, job) ? config.jobs?.[job]?.namespace : namespace;
        const message = `has its job ${job} in the namespace ${namespace}, and jobs.${job} is in ${own}. Give both the same namespace`;
        if (own !== namespace) yield { path: ['rabbitmq', 'applications', name], message };
      }
    }
  },
];
