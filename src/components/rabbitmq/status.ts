import type { ServiceStatus } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { certificateOf } from '../../net/certificate.ts';
import { statusOn } from '../agent/status.ts';
import { findBrokers } from './cluster/catalog.ts';
import { brokerEndpoint } from './cluster/management.ts';
import { runningVersion } from './job/upgrade.ts';
import { PORTS } from './names.ts';

export async function rabbitmqStatus(run: Run): Promise<ServiceStatus[]> {
  const isShown = (name: string): boolean =>
    !Object.hasOwn(run.config.hosts, name) || run.stack.hosts.some((host) => host.name === name);
  const brokers = (await findBrokers(run)).filter(({ name }) => isShown(name));
  return run.onEach(brokers, async (broker) => {
    // This needs Vault. While that is sealed nothing can be said about a broker, least of all that it is down.
    const endpoint = await brokerEndpoint(run, broker, PORTS.management);
    return statusOn(broker.name, async () => {
      const { validTo } = await certificateOf(endpoint);
      return {
        version: await runningVersion(run, [broker]),
        state: 'up',
        certificateExpires: new Date(validTo).toISOString(),
      };
    });
  });
}
