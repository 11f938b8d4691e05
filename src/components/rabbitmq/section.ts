import type { Config } from '../../config/types.ts';
import { rabbitmqSchema } from './schema.ts';

export { rabbitmqRules as rules } from './rules.ts';

export const schema = rabbitmqSchema.optional().describe('A TLS-only RabbitMQ cluster, as a Nomad job.');

export function warnings({ rabbitmq }: Config): string[] {
  const parts = rabbitmq?.definitions?.notTaken ?? [];
  return parts.length > 0 ? [['Not taken from rabbitmq.definitions:', ...parts].join('\n  ')] : [];
}
