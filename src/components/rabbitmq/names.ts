import type { Config } from '../../config/schema.ts';
import type { RabbitmqConfig } from './schema.ts';

export const JOB = 'rabbitmq';
export const TASK = 'rabbitmq';
export const PORTS = { amqp: 5672, amqps: 5671, management: 15_671, metrics: 15_691, cluster: 25_672, epmd: 4369 };

/** The services in Consul. The brokers register `peers` themselves, and Nomad's own must not share its name. */
export const SERVICES = {
  amqps: 'rabbitmq',
  management: 'rabbitmq-management',
  metrics: 'rabbitmq-metrics',
  peers: 'rabbitmq-peers',
};

export function rabbitmqOf({ rabbitmq }: Config): RabbitmqConfig {
  if (!rabbitmq) throw new Error('there is no rabbitmq section');
  return rabbitmq;
}
