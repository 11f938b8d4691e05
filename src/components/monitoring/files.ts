import type { RenderedFile } from '../../engine/render.ts';
import type { Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';
import { METRICS_USER } from '../rabbitmq/names.ts';
import { jobsOf } from './targets.ts';

/** The files in templates/monitoring/alerts. */
const ALERTS = [
  'no-leader.yml',
  'quorum-at-risk.yml',
  'vault-sealed.yml',
  'agent-down.yml',
  'broker-down.yml',
  'brokers-split.yml',
  'broker-alarm.yml',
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
