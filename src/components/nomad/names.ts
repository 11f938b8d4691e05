import type { Config } from '../../config/types.ts';
import { nomadFeatures } from './versions.ts';

export const NOMAD = {
  binary: '/usr/local/bin/nomad',
  folder: '/etc/nomad.d',
  data: '/var/lib/nomad',
  allocMounts: '/var/lib/alloc_mounts',
  port: 4646,
  rpcPort: 4647,
  serfPort: 4648,
};

/** Where every worker keeps a broker's data. It is there from the start, so that adding brokers restarts no agent. */
export const BROKER_DATA = '/var/lib/rabbitmq-data';

export const BROKER_JOB = 'rabbitmq';

/** The brokers' services in Consul. They register `peers` themselves, and Nomad's own must not share its name. */
export const BROKER_SERVICES = {
  amqps: 'rabbitmq',
  management: 'rabbitmq-management',
  metrics: 'rabbitmq-metrics',
  mqtt: 'rabbitmq-mqtt',
  stomp: 'rabbitmq-stomp',
  stream: 'rabbitmq-stream',
  webMqtt: 'rabbitmq-web-mqtt',
  webStomp: 'rabbitmq-web-stomp',
  peers: 'rabbitmq-peers',
};

/** Where warrenctl's own variables are. */
export const APPLICATION_KEYS = 'warrenctl/applications/';

/** What a broker makes in there. */
export const BROKER_NAMES = ['mnesia', '.erlang.cookie', 'erl_crash.dump'];

/** Whether tasks log in to Vault and Consul with an identity that Nomad signs. Else Nomad hands them tokens. */
export function usesWorkloadIdentity({ nomad }: Config): boolean {
  return nomad !== undefined && nomadFeatures(nomad.version).workloadIdentity;
}

export function jobNamespace({ nomad }: Config): string {
  return nomad?.namespace ?? 'default';
}
