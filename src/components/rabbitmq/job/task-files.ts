import type { Stack } from '../../../engine/stack.ts';
import { CONSUL, consulDomain } from '../../consul/names.ts';
import { pkiOf } from '../../pki/names.ts';
import { BROKER_ROLE, hostNameAttribute, PORTS, REGISTRY_SECRET, SECRETS, SERVICES, sharedNames } from '../names.ts';
import { listenersOf } from '../plugins.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { rabbitmqFeatures, taggedVersion } from '../versions.ts';

/** A file that Nomad renders into the task's folder. */
export interface TaskFile {
  destination: string;
  /** For Nomad's template engine. */
  data: string;
  isSecret: boolean;
  /** Nomad reads it as variables, for the task's own settings. */
  isEnvironment: boolean;
}

/** rabbitmq.conf takes # for the start of a comment, except in single quotes. */
function confValue(value: string | number | boolean): string {
  return String(value).includes('#') ? `'${value}'` : String(value);
}

export function hasOwnDiskLimit({ config }: RabbitmqConfig): boolean {
  return Object.keys(config).some((key) => key.startsWith('disk_free_limit.'));
}

function settings({ config, render }: Stack, rabbitmq: RabbitmqConfig): string {
  const own = render('rabbitmq/rabbitmq.conf.hbs', {
    ...rabbitmqFeatures(rabbitmq.version ?? taggedVersion(rabbitmq.image)),
    name: config.name,
    ports: PORTS,
    consulPort: CONSUL.httpPort,
    peers: SERVICES.peers,
    memoryBytes: rabbitmq.memory * 2 ** 20,
    diskBytes: hasOwnDiskLimit(rabbitmq) ? 0 : rabbitmq.memory * 2 ** 20,
    requiresCertificate: rabbitmq.client_certificates === 'required',
  });
  const listeners = render('rabbitmq/listeners.conf.hbs', {
    listeners: listenersOf(rabbitmq).map(({ plugin, port, path = '' }) => ({ plugin, port, path })),
    mqtt: rabbitmq.plugins.includes('mqtt'),
    stomp: rabbitmq.plugins.includes('stomp'),
  });
  const kept = (own + listeners)
    .split('\n')
    .filter((line) => !Object.hasOwn(rabbitmq.config, line.split(' = ')[0] ?? ''));
  const extra = Object.entries(rabbitmq.config).map(([key, value]) => `${key} = ${confValue(value)}`);
  return kept.join('\n') + (extra.length > 0 ? render('rabbitmq/extra.conf.hbs', { extra }) : '');
}

/** Adds to the list in the template, which may be the user's own. */
function enabledPlugins({ render }: Stack, { plugins }: RabbitmqConfig): string {
  const more = plugins.map((plugin) => `, rabbitmq_${plugin}`).join('');
  return render('rabbitmq/enabled_plugins').replace(/\s*\]\s*\./, (end) => more + end);
}

/** Every file that a broker starts from. None depends on the number of brokers, so that growing restarts nobody. */
export function taskFiles(stack: Stack, rabbitmq: RabbitmqConfig, logsIn: boolean, revokedCas?: string): TaskFile[] {
  const { config, render } = stack;
  const { mount, kv_mount: kv, domain } = pkiOf(config);
  // The certificate and the CA come from identical calls, which Nomad makes only once.
  const issue = render('rabbitmq/issue.tpl.hbs', {
    hostName: hostNameAttribute(config),
    path: `${mount}/issue/${BROKER_ROLE}`,
    commonName: `common_name=%s.node.${consulDomain(config)}`,
    otherNames: `alt_names=${[...sharedNames(config), `%s.${domain}`].join(',')}`,
    ttl: `ttl=${rabbitmq.certificate_ttl}s`,
  });
  const secrets = Object.fromEntries(Object.entries(SECRETS).map(([name, path]) => [name, `${kv}/data/${path}`]));
  const files = {
    'local/start.sh': render('rabbitmq/start.sh'),
    'local/warrenctl_guard.erl': render('rabbitmq/warrenctl_guard.erl'),
    'local/rabbitmq.conf': settings(stack, rabbitmq),
    'local/enabled_plugins': enabledPlugins(stack, rabbitmq),
    'local/cluster-tls.config': render('rabbitmq/cluster-tls.config'),
    'local/ca.pem': issue + render('rabbitmq/ca.pem.tpl'),
    'local/crl.pem': render('rabbitmq/crl.pem.tpl.hbs', {
      renew: `${mount}/crl/rotate`,
      issuers: `${mount}/issuers`,
      issuer: `${mount}/issuer/`,
    }),
    ...(revokedCas && { 'local/revoked-cas.pem': revokedCas }),
    'secrets/broker.pem': issue + render('rabbitmq/broker.pem.tpl'),
    'secrets/erlang.cookie': render('rabbitmq/erlang.cookie.tpl.hbs', secrets),
    'secrets/conf.d/secrets.conf': render('rabbitmq/secrets.conf.tpl.hbs', secrets),
    ...(logsIn && {
      'secrets/registry.env': render('rabbitmq/registry.env.tpl.hbs', { path: `${kv}/data/${REGISTRY_SECRET}` }),
    }),
  };
  return Object.entries(files).map(([destination, data]) => ({
    destination,
    data,
    isSecret: destination.startsWith('secrets/'),
    isEnvironment: destination.endsWith('.env'),
  }));
}

/** The task's environment, but for the node's name. */
export function taskEnvironment(): Record<string, string> {
  const clusterTls = '-proto_dist inet_tls -ssl_dist_optfile /local/cluster-tls.config';
  return {
    RABBITMQ_USE_LONGNAME: 'true',
    RABBITMQ_CONFIG_FILE: '/local/rabbitmq.conf',
    // In place of the image's own folder, whose files let guest in from anywhere.
    RABBITMQ_CONFIG_FILES: '/secrets/conf.d',
    RABBITMQ_ENABLED_PLUGINS_FILE: '/local/enabled_plugins',
    // Erlang looks for a renewed certificate every 2 s instead of every two minutes. A TLS session that is resumed
    // is not checked against the revocation list, and could be for a day.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: `${clusterTls} -ssl ssl_pem_cache_clean 2000 -ssl session_lifetime 30`,
    RABBITMQ_CTL_ERL_ARGS: clusterTls,
  };
}
