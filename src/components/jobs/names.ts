import type { Config } from '../../config/types.ts';
import { serviceName } from '../consul/names.ts';
import { jobNamespace } from '../nomad/names.ts';
import type { Application } from '../rabbitmq/schema.ts';
import type { JobConfig } from './schema.ts';

export const JOB_PREFIX = 'warrenctl-job-';

/** What a job's policy, its login role and its certificates' role are called in Vault. */
export const roleOfJob = (job: string): string => JOB_PREFIX + job;

export function certificateNames(config: Config, { certificate, services }: JobConfig): string[] {
  return certificate
    ? [...new Set([...certificate.names, ...services.map((service) => serviceName(config, service))])]
    : [];
}

/** The applications in RabbitMQ that a job may act as. */
export function applicationsOf(config: Config, job: string, { namespace }: JobConfig): [string, Application][] {
  return Object.entries(config.rabbitmq?.applications ?? {}).filter(
    ([, application]) =>
      application.jobs.includes(job) && (application.namespace ?? jobNamespace(config)) === namespace,
  );
}
