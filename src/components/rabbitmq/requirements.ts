import { ifAvailable } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import { clusterPort, type Port, type Requirements } from '../../engine/requirements.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { unlessRefused } from '../../net/api.ts';
import { BROKER_DATA } from '../nomad/names.ts';
import { chooseHosts } from './job/placement-rules.ts';
import { placeBrokers } from './job/placement.ts';
import { hostsOf, readJob } from './job/read.ts';
import { JOB, PORTS, STREAM_REPLICATION } from './names.ts';
import { listenersOf } from './plugins.ts';
import { isStream, wantedItems } from './topology/items.ts';

/** For every host that may get a broker. Which of them do is `brokerHosts`. */
export function brokerRequirements({ config, members, workers }: Stack, host: Host): Requirements | undefined {
  const { rabbitmq } = config;
  const isOwn = manages(config, 'nomad');
  const candidates = (isOwn ? workers : members).filter(({ name }) => rabbitmq?.hosts?.includes(name) ?? true);
  if (!rabbitmq || !candidates.some(({ name }) => name === host.name)) return undefined;
  return {
    runsAs: { job: JOB },
    ports: [
      { ...clusterPort(PORTS.amqps, 'AMQP over TLS'), scope: 'anyone' },
      ...listenersOf(rabbitmq).map(({ port, protocol }): Port => ({
        ...clusterPort(port, `${protocol} over TLS`),
        scope: 'anyone',
      })),
      clusterPort(PORTS.management, "RabbitMQ's management API"),
      clusterPort(PORTS.metrics, "RabbitMQ's metrics"),
      clusterPort(PORTS.cluster, "RabbitMQ's clustering", candidates),
      clusterPort(PORTS.epmd, "RabbitMQ's epmd", candidates),
    ],
    ...((rabbitmq.plugins.includes('stream') || wantedItems(rabbitmq).some(isStream)) && { range: STREAM_REPLICATION }),
    memory: rabbitmq.memory,
    // A broker blocks its publishers with less than 50 MB free.
    disk: { '/var/lib/docker': 250, [BROKER_DATA]: isOwn ? 100 : 0 },
  };
}

/** The hosts that have a broker, or will after this apply. */
export async function brokerHosts(run: Run): Promise<string[]> {
  const { config, workers } = run.stack;
  if (!config.rabbitmq) return [];
  const job = await ifAvailable(unlessRefused(readJob(run), 403));
  if (config.nomad?.external) return (await placeBrokers(run, config.rabbitmq, job)).hosts;
  return chooseHosts(
    config.rabbitmq,
    workers.map(({ name }) => name),
    hostsOf(job),
  );
}
