import type { Config } from '../../../config/types.ts';
import type { Stack } from '../../../engine/stack.ts';
import { isLatest } from '../../../programs/docker/reference.ts';
import { consulDomain } from '../../consul/names.ts';
import { jobNamespace } from '../../nomad/names.ts';
import { nomadFeatures } from '../../nomad/versions.ts';
import { BROKER_POLICY, hostNameAttribute, JOB, PORTS, SERVICES, TASK } from '../names.ts';
import { listenersOf } from '../plugins.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { chooseHosts, DEFAULT_COUNT } from './placement-rules.ts';
import { taskEnvironment, taskFiles } from './task-files.ts';

/** Where the brokers run. */
export interface Placement {
  count: number;
  /** The Nomad clients' names. Empty offline, for an external Nomad. */
  hosts: string[];
  datacenters: string[];
}

export function offlinePlacement({ config, workers }: Stack, rabbitmq: RabbitmqConfig): Placement {
  const hosts = chooseHosts(rabbitmq, config.nomad?.external ? [] : workers.map(({ name }) => name));
  return { count: hosts.length || (rabbitmq.nodes ?? DEFAULT_COUNT), hosts, datacenters: [config.datacenter] };
}

/** Whether Nomad has to pull a private image itself, and so needs the login. Else warrenctl pulls it, and keeps it there. */
export function jobLogsIn(config: Config, { registry_login, image }: RabbitmqConfig, { hosts }: Placement): boolean {
  const areReached = hosts.length > 0 && hosts.every((name) => Object.hasOwn(config.hosts, name));
  return registry_login && (isLatest(image) || !areReached);
}

/** What rotations have left in the state for the job. */
export interface Rotated {
  time?: string;
  revokedCas?: string;
}

/** The brokers' job, for this version of Nomad. */
export function jobFile(stack: Stack, rabbitmq: RabbitmqConfig, placement: Placement, rotated: Rotated = {}): string {
  const { config, render } = stack;
  const features = nomadFeatures(config.nomad?.version ?? '');
  const [uid, gid] = (rabbitmq.user ?? (/:.*alpine/.test(rabbitmq.image) ? '100:101' : '999:999'))
    .split(':')
    .map(Number);
  const listeners = listenersOf(rabbitmq);
  const logsIn = jobLogsIn(config, rabbitmq, placement);
  const environment = Object.entries({
    ...taskEnvironment(),
    ...(rotated.time && { WARRENCTL_ROTATED: rotated.time }),
  });
  const width = Math.max(...environment.map(([name]) => name.length));
  return render('rabbitmq/rabbitmq.nomad.hcl.hbs', {
    ...features,
    ...placement,
    hosts: placement.hosts.join(','),
    job: JOB,
    task: TASK,
    region: config.nomad?.region,
    namespace: jobNamespace(config),
    image: rabbitmq.image,
    registryLogin: logsIn,
    memory: rabbitmq.memory,
    cpu: rabbitmq.cpu,
    volume: rabbitmq.volume,
    policy: BROKER_POLICY,
    nodeName: `rabbit@\${${hostNameAttribute(config)}}.node.${consulDomain(config)}`,
    ports: PORTS,
    listeners,
    services: [
      ...(['amqps', 'management', 'metrics'] as const).map((port) => ({ port, name: SERVICES[port] })),
      ...listeners.map(({ plugin, service }) => ({ port: plugin, name: service })),
    ].map(({ port, name }) => ({
      port,
      name,
      isForClients: port !== 'management' && port !== 'metrics',
    })),
    environment: environment.map(([name, value]) => ({ name: name.padEnd(width), value })),
    // Before Nomad could name a file's owner, only the agent's private data folder shields a secret.
    files: taskFiles(stack, rabbitmq, logsIn, rotated.revokedCas).map((file) => ({
      ...file,
      owner: file.isSecret && features.templateOwner && { uid, gid },
    })),
  });
}
