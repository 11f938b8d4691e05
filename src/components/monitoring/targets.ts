// What Prometheus scrapes. The rendered file, the firewall and the checks all read this.
import { manages } from '../../config/rule.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { CONSUL, METRICS_KEYS, serviceName } from '../consul/names.ts';
import { NOMAD } from '../nomad/names.ts';
import { offlinePlacement } from '../rabbitmq/job/render.ts';
import { PORTS, SERVICES } from '../rabbitmq/names.ts';
import { VAULT } from '../vault/names.ts';

export interface Job {
  /** The alerts know a job by this label. */
  source: string;
  hosts: Member[];
  port: number;
  path(host: Member): string;
  parameters: Record<string, string>;
  /** The agents take the client certificate, and Consul the token too. The brokers take a login. */
  access: 'token' | 'certificate' | 'login';
  /** The name that each target's certificate has. */
  serverName: string;
}

const PROMETHEUS = { format: 'prometheus' };

function consulJobs({ config, members, servers }: Stack): Job[] {
  const job = { port: CONSUL.httpsPort, access: 'token', serverName: 'localhost', hosts: servers } as const;
  const backups: Job = {
    ...job,
    source: 'backups',
    path: ({ name }) => `/v1/kv/${METRICS_KEYS}backups/${name}`,
    parameters: { raw: '', stale: '' },
  };
  return [
    { ...job, source: 'consul', hosts: members, path: () => '/v1/agent/metrics', parameters: PROMETHEUS },
    // Only a leader answers this read, so it also tells whether there is one.
    { ...job, source: 'certificates', path: () => `/v1/kv/${METRICS_KEYS}certificates`, parameters: { raw: '' } },
    ...(config.backups ? [backups] : []),
  ];
}

export function jobsOf(stack: Stack): Job[] {
  const { config, members, servers } = stack;
  const agent = { access: 'certificate', serverName: 'localhost', parameters: PROMETHEUS } as const;
  const jobs = manages(config, 'consul') ? consulJobs(stack) : [];
  if (manages(config, 'vault'))
    jobs.push({ ...agent, source: 'vault', hosts: servers, port: VAULT.metricsPort, path: () => '/v1/sys/metrics' });
  if (manages(config, 'nomad')) {
    const hosts = members.filter(({ roles }) => roles.length > 0);
    jobs.push({ ...agent, source: 'nomad', hosts, port: NOMAD.port, path: () => '/v1/metrics' });
  }
  if (config.rabbitmq) {
    const placed = offlinePlacement(stack, config.rabbitmq).hosts;
    jobs.push({
      source: 'rabbitmq',
      hosts: members.filter(({ name }) => placed.includes(name)),
      port: PORTS.metrics,
      path: () => '/metrics',
      parameters: {},
      access: 'login',
      serverName: serviceName(config, SERVICES.metrics),
    });
  }
  return jobs.filter(({ hosts }) => hosts.length > 0);
}
