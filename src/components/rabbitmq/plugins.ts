// The plugins that come with RabbitMQ, by their names without `rabbitmq_`, and the listeners that they bring.
import { BROKER_SERVICES } from '../nomad/names.ts';

export const PLUGINS = [
  'mqtt',
  'stomp',
  'stream',
  'web_mqtt',
  'web_stomp',
  'shovel',
  'shovel_management',
  'shovel_prometheus',
  'federation',
  'federation_management',
  'federation_prometheus',
  'stream_management',
  'consistent_hash_exchange',
  'event_exchange',
  'jms_topic_exchange',
  'random_exchange',
  'recent_history_exchange',
  'sharding',
  'auth_backend_cache',
  'auth_backend_http',
  'auth_backend_ldap',
  'auth_backend_oauth2',
  'top',
  'tracing',
] as const;

export type Plugin = (typeof PLUGINS)[number];

/** RabbitMQ would start these unasked, with their plain ports. Only `shovel_management` can tell whether a shovel runs. */
const BRINGS: Partial<Record<Plugin, Plugin[]>> = {
  web_mqtt: ['mqtt'],
  web_stomp: ['stomp'],
  stream_management: ['stream'],
  shovel: ['shovel_management'],
  shovel_management: ['shovel'],
  shovel_prometheus: ['shovel', 'shovel_management'],
};

/** With those that they bring, and in one order, so that sorting the list restarts no broker. */
export function completed(named: Plugin[]): Plugin[] {
  const all = new Set(named.flatMap((plugin) => [plugin, ...(BRINGS[plugin] ?? [])]));
  return PLUGINS.filter((plugin) => all.has(plugin));
}

/** The plugin behind an exchange's type, a policy's key, or an exchange that a binding takes from. */
export const PLUGIN_FOR = new Map<string, Plugin>([
  ['x-consistent-hash', 'consistent_hash_exchange'],
  ['x-jms-topic', 'jms_topic_exchange'],
  ['x-random', 'random_exchange'],
  ['x-recent-history', 'recent_history_exchange'],
  ['x-modulus-hash', 'sharding'],
  ['x-federation-upstream', 'federation'],
  ['federation-upstream', 'federation'],
  ['federation-upstream-set', 'federation'],
  ['shards-per-node', 'sharding'],
  ['routing-key', 'sharding'],
  ['amq.rabbitmq.event', 'event_exchange'],
]);

export const OWN_EXCHANGE_TYPES = ['direct', 'fanout', 'topic', 'headers', 'x-local-random'];

export interface Listener {
  /** Also the port's name in the job, and the start of its keys in rabbitmq.conf. */
  plugin: Plugin;
  protocol: string;
  service: string;
  port: number;
  /** Where the plugin would listen without TLS. */
  plainPort: number;
  /** For a WebSocket. */
  path?: string;
}

const { mqtt, stomp, stream, webMqtt, webStomp } = BROKER_SERVICES;

export const LISTENERS: Listener[] = [
  { plugin: 'mqtt', protocol: 'MQTT', service: mqtt, port: 8883, plainPort: 1883 },
  { plugin: 'stomp', protocol: 'STOMP', service: stomp, port: 61_614, plainPort: 61_613 },
  { plugin: 'stream', protocol: 'the stream protocol', service: stream, port: 5551, plainPort: 5552 },
  { plugin: 'web_mqtt', protocol: 'MQTT on WebSocket', service: webMqtt, port: 15_676, plainPort: 15_675, path: '/ws' },
  {
    plugin: 'web_stomp',
    protocol: 'STOMP on WebSocket',
    service: webStomp,
    port: 15_673,
    plainPort: 15_674,
    path: '/ws',
  },
];

export function listenersOf({ plugins }: { plugins: Plugin[] }): Listener[] {
  return LISTENERS.filter(({ plugin }) => plugins.includes(plugin));
}
