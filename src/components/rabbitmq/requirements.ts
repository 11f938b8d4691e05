import { ifAvailable } from '../../async.ts';
import { manages } from '../../config/rule.ts';
import { call } from '../../engine/compile.ts';
import type { Obstacle } from '../../engine/obstacles.ts';
import { clusterPort, type Port, type Requirements } from '../../engine/requirements.ts';
import type { Change } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { parseSurvey, surveyFunctions } from '../../host/survey.ts';
import { unlessRefused } from '../../net/api.ts';
import { BROKER_DATA } from '../nomad/names.ts';
import { chooseHosts } from './job/placement-rules.ts';
import { placeBrokers } from './job/placement.ts';
import { hostsOf, readJob } from './job/read.ts';
import { hasOwnDiskLimit } from './job/task-files.ts';
import { JOB, PORTS, STREAM_REPLICATION } from './names.ts';
import { listenersOf } from './plugins.ts';
import type { RabbitmqConfig } from './schema.ts';
import { queueTypeOf, wantedItems } from './topology/items.ts';

/** In MiB. A broker blocks its publishers once less than its `disk_free_limit` is free. */
function roomNeeded(rabbitmq: RabbitmqConfig): number {
  return 100 + (hasOwnDiskLimit(rabbitmq) ? 0 : rabbitmq.memory);
}

/** A new `disk_free_limit` must not raise the alarm on a broker that runs, since that blocks every publisher. */
export async function diskLimitObstacles(run: Run, changes: Change[]): Promise<Obstacle[]> {
  const { rabbitmq } = run.config;
  const isNew = changes.some(({ action, diff = '' }) => action === 'update' && /^\+disk_free_limit/m.test(diff));
  if (!rabbitmq || !isNew || !manages(run.config, 'nomad')) return [];
  const found = await run.onEach(await brokerHosts(run), async (host) => {
    const script = `${surveyFunctions(run.stack.render)}\n${call('print_room', BROKER_DATA)}`;
    const disk = parseSurvey(await (await run.connection(host)).run(script))?.disks.get(BROKER_DATA);
    if (!disk || disk.freeMiB >= roomNeeded(rabbitmq)) return [];
    const message = `${disk.mount} has ${disk.freeMiB} MiB free, and the broker needs ${roomNeeded(rabbitmq)} MiB there to take messages.`;
    const cure = 'Free some space there, or set disk_free_limit.absolute in rabbitmq.config.';
    return [{ id: 'disk.too-little', host, message, cure }];
  });
  return found.flat();
}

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
    ...((rabbitmq.plugins.includes('stream') || wantedItems(rabbitmq).map(queueTypeOf).includes('stream')) && {
      range: STREAM_REPLICATION,
    }),
    memory: rabbitmq.memory,
    // From Docker 29, a new installation keeps its images in containerd's folder.
    disk: { '/var/lib/docker': 250, '/var/lib/containerd': 250, [BROKER_DATA]: isOwn ? roomNeeded(rabbitmq) : 0 },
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
