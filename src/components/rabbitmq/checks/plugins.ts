import type { Check } from '../../../engine/component.ts';
import { listed } from '../../../text/words.ts';
import { reapply } from '../../agent/checks.ts';
import { erlangName, management } from '../cluster/management.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { brokerCheck } from './cluster.ts';

/** Their certificates, their names in Consul and their plain ports are checked with AMQP's. */
export function pluginChecks({ plugins }: RabbitmqConfig): Check[] {
  const check = brokerCheck('plugins', 'each plugin should be running', async (run, broker) => {
    const running = await management(run, [broker]).applicationsOn(erlangName(run, broker));
    const missing = plugins.filter((plugin) => !running.includes(`rabbitmq_${plugin}`));
    const cure = `${reapply('rabbitmq')} If that changes nothing, the image lacks it, or it was turned off by hand: see \`rabbitmq-plugins list\`.`;
    return missing.length > 0 ? { was: `without ${listed(missing)} on ${broker.name}`, cure } : undefined;
  });
  return plugins.length > 0 ? [check] : [];
}
