import { manages, type Need } from '../../config/rule.ts';
import type { Config } from '../../config/schema.ts';
import { rabbitmqSchema } from './schema.ts';

export { rabbitmqRules as rules } from './rules.ts';

export const schema = rabbitmqSchema.optional().describe('A TLS-only RabbitMQ cluster, as a Nomad job.');

export const needs: Need[] = [
  { on: 'consul', reason: 'through which the brokers find each other' },
  { on: 'vault', reason: "to keep the brokers' secrets in" },
  { on: 'pki', reason: "to issue the brokers' certificates" },
  { on: 'nomad', reason: 'to run the brokers' },
  { on: 'dns', reason: "because the brokers use Consul's names", when: (config) => manages(config, 'nomad') },
];

export function warnings({ rabbitmq }: Config): string[] {
  const parts = rabbitmq?.definitions?.notTaken ?? [];
  return parts.length > 0 ? [['Not taken from rabbitmq.definitions:', ...parts].join('\n  ')] : [];
}
