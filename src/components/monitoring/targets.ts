// What Prometheus scrapes, and the files that tell it. The firewall and the checks read the same list.
import { manages } from '../../config/rule.ts';
import type { RenderedFile } from '../../engine/render.ts';
import type { Member, Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';
import { CONSUL, METRICS_KEYS, serviceName } from '../consul/names.ts';
import { NOMAD } from '../nomad/names.ts';
import { offlinePlacement } from '../rabbitmq/job/render.ts';
import { METRICS_USER, PORTS, SERVICES } from '../rabbitmq/names.ts';
import { VAULT } from '../vault/names.ts';

export interface Job {
  /** The alerts know a job by this label. */
  source: string;
  hosts: Member[];
  port: number;
  path(host: Member): string;
  parameters: Record<string, string[]>;
  /** The agents take the client certificate, and Consul the token too. The brokers take a login. */
  access: 'token' | 'certificate' | 'login';
  /** The name that each target's certificate has. */
  serverName: string;
}

const PROMETHEUS = { format: ['prometheus'] };

function consulJobs({ config, members, servers }: Stack): Job[] {
  const job = { port: CONSUL.httpsPort, access: 'token', serverName: 'localhost', hosts: servers } as const;
  const backups: Job = {
    ...job,
    source: 'backups',
    path: ({ name }) => `/v1/kv/${METRICS_KEYS}backups/${name}`,
    parameters: { raw: [''], stale: [''] },
  };
  return [
    { ...job, source: 'consul', hosts: members, path: () => '/v1/agent/metrics', parameters: PROMETHEUS },
    // Only a leader answers this read, so it also tells whether there is one.
    { ...job, source: 'certificates', path: () => `/v1/kv/${METRICS_KEYS}certificates`, parameters: { raw: [''] } },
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
    const brokers = {
      hosts: members.filter(({ name }) => placed.includes(name)),
      port: PORTS.metrics,
      access: 'login',
      serverName: serviceName(config, SERVICES.metrics),
    } as const;
    const family = ['queue_coarse_metrics', 'queue_consumer_count'];
    jobs.push(
      { ...brokers, source: 'rabbitmq', path: () => '/metrics', parameters: {} },
      { ...brokers, source: 'queues', path: () => '/metrics/detailed', parameters: { family } },
    );
  }
  return jobs.filter(({ hosts }) => hosts.length > 0);
}

/** The files in templates/monitoring/alerts. */
const ALERTS = [
  'no-leader.yml',
  'quorum-at-risk.yml',
  'vault-sealed.yml',
  'agent-down.yml',
  'broker-down.yml',
  'brokers-split.yml',
  'broker-alarm.yml',
  'queue-without-consumer.yml',
  'disk-filling.yml',
  'certificate-ending.yml',
];
/** How long a backup and its command may take. */
const BACKUP_GRACE = 3600;

function alerts({ config, render }: Stack): string {
  const rules = ALERTS.map((name) => render(`monitoring/alerts/${name}`));
  const { every = 0 } = config.backups ?? {};
  const seconds = every + Math.min(every, BACKUP_GRACE);
  if (every) rules.push(render('monitoring/alerts/backup-stale.yml.hbs', { seconds, stack: config.name }));
  return render('monitoring/alerts.yml.hbs', {
    name: config.name,
    rules: rules.map((rule) => rule.replace(/^(?=.)/gm, ' '.repeat(6))),
  });
}

function scrapes(stack: Stack): string {
  const { config, render } = stack;
  const jobs = jobsOf(stack).map(({ source, hosts, port, path, parameters, access, serverName }) => ({
    name: `${config.name}-${source}`,
    source,
    parameters,
    serverName,
    isAgent: access !== 'login',
    user: METRICS_USER,
    hasToken: access === 'token',
    targets: hosts.map((host) => ({
      address: hostAndPort(host.address, port),
      name: host.name,
      path: path(host),
      role: host.roles.includes('server') ? 'server' : 'client',
    })),
  }));
  return render('monitoring/prometheus.yml.hbs', { stack: config.name, jobs });
}

export function prometheusFiles(stack: Stack): RenderedFile[] {
  return [
    { path: 'monitoring/alerts.yml', mode: 0o644, content: alerts(stack) },
    { path: 'monitoring/prometheus.yml', mode: 0o644, content: scrapes(stack) },
  ];
}
