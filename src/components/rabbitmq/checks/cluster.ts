import { randomUUID } from 'node:crypto';
import { ifAvailable } from '../../../async.ts';
import type { Check, Finding } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import { messageOf, Unavailable } from '../../../errors.ts';
import type { ValueOf } from '../../../programs/rabbitmq/evaluations.ts';
import { INTERNALS, MNESIA_INTERNALS } from '../../../programs/rabbitmq/internals.ts';
import { listed, some } from '../../../text/words.ts';
import { missingFrom, reapply } from '../../agent/checks.ts';
import { consulOf } from '../../consul/client.ts';
import { passMessage } from '../cluster/amqp.ts';
import { whyNotWhole } from '../cluster/health.ts';
import {
  adminLogin,
  type Broker,
  catalogEntries,
  erlangName,
  management,
  requireBrokers,
} from '../cluster/management.ts';
import { evaluate } from '../control.ts';
import { hostsOf, readJob } from '../job/read.ts';
import { clientServices } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { rabbitmqFeatures } from '../versions.ts';

export type Found = Promise<Finding | undefined>;

const LOOK = 'See `nomad job status rabbitmq`.';

/** The first failure, or else the first warning. */
export function worstOf(findings: (Finding | undefined)[]): Finding | undefined {
  return findings.find((finding) => finding && !finding.warning) ?? findings.find(Boolean);
}

export function rabbitCheck(name: string, should: string, probe: Check['probe']): Check {
  return { id: `rabbitmq.${name}`, subject: 'rabbitmq', should, probe };
}

const vitalCheck: typeof rabbitCheck = (...parts) => ({ ...rabbitCheck(...parts), isVital: true });

/** It finds the worst that `probe` finds on any broker. Having no broker is a failure too. */
export function brokerCheck(name: string, should: string, probe: (run: Run, broker: Broker) => Found): Check {
  return rabbitCheck(name, should, async (run) =>
    worstOf(await run.onEach(await requireBrokers(run), (broker) => probe(run, broker))),
  );
}

async function expectedHosts(run: Run): Promise<string[]> {
  const hosts = hostsOf(await readJob(run));
  if (hosts.length === 0) throw new Unavailable('Nomad has no job for the brokers.', 'Run `warrenctl apply rabbitmq`.');
  return hosts;
}

async function troublesSeenBy(run: Run, broker: Broker): Found {
  const troubles = (await management(run, [broker]).nodes()).flatMap(
    ({ name, running, mem_alarm, disk_free_alarm, partitions = [] }) => [
      ...(mem_alarm ? [`a memory alarm on ${name}`] : []),
      ...(disk_free_alarm ? [`a disk alarm on ${name}`] : []),
      ...(partitions.length > 0 ? [`a partition between ${name} and ${listed(partitions)}`] : []),
      ...(running ? [] : [`a partition or a stop, as ${broker.name} cannot reach ${name}`]),
    ],
  );
  const cure =
    'An alarm blocks every publisher: drain the queues, free the disk or raise rabbitmq.memory. For a partition, check the network.';
  return troubles.length > 0 ? { was: `under ${troubles.join(', and ')}`, cure } : undefined;
}

export const clusterChecks: Check[] = [
  vitalCheck('services', "each broker's services should be healthy in Consul", async (run) => {
    const [hosts, services] = [await expectedHosts(run), clientServices(run.config)];
    const healthy = await run.onEach(services, async (service) =>
      new Set(await consulOf(run).nodesPassing(service)).size >= hosts.length ? [service] : [],
    );
    const finding = missingFrom(services, healthy.flat(), LOOK);
    return finding && { ...finding, was: `${finding.was} on one or more` };
  }),
  rabbitCheck('name', 'only the brokers should have their name in Consul', async (run) => {
    const others = (await catalogEntries(run)).others.map(({ ServiceID, Node }) => `${ServiceID} on ${Node}`);
    const cure =
      'Stop the job that registers it, or rename its service. Clients that are sent there fail their TLS check.';
    return others.length > 0 ? { was: `shared with ${some(others)}`, cure, warning: true } : undefined;
  }),
  vitalCheck('members', 'every broker should list the same running members', async (run) => {
    const reason = await whyNotWhole(run, (await expectedHosts(run)).length);
    const cure = `${LOOK} Brokers need ports 4369 and 25672 to each other.`;
    return reason ? { was: `not so: ${reason}`, cure } : undefined;
  }),
  vitalCheck('alarms', 'the cluster should be free of alarms and partitions', async (run) => {
    // A broker that is cut off cannot be asked, and what the others say of it is the finding.
    const asking = (await requireBrokers(run)).map((broker) => troublesSeenBy(run, broker));
    return worstOf(await Promise.all(asking.map(ifAvailable))) ?? worstOf(await Promise.all(asking));
  }),
  rabbitCheck(
    'message',
    'a confirmed message on a quorum queue should go in on one broker and out of another',
    async (run) => {
      const [from, to = from] = await requireBrokers(run);
      const [login, sent] = [await adminLogin(run), randomUUID()];
      const received = await passMessage(run, from, to, login, sent).catch((error: unknown) =>
        messageOf(error).replace(/\.$/, ''),
      );
      const cure = 'A quorum queue needs a majority of the brokers, and no alarm.';
      return received === sent ? undefined : { was: `lost between ${from.name} and ${to.name}: ${received}`, cure };
    },
  ),
];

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

const ALL = { ...INTERNALS, ...MNESIA_INTERNALS };

function lackingIn({ node, release, lacks }: ValueOf<'internals'>[number]): string[] {
  const lost = Object.entries(rabbitmqFeatures(release).hasMnesia ? ALL : INTERNALS).flatMap(([purpose, names]) =>
    names.filter((name) => lacks.includes(name)).map((name) => `${name} (for ${purpose})`),
  );
  return lost.length > 0 ? [`RabbitMQ ${release} on ${node} without ${listed(lost)}`] : [];
}

/** One broker asks the others, since each question starts Erlang. It needs a host that runs warrenctl's own Nomad. */
export const internalsCheck = rabbitCheck(
  'internals',
  'each broker should have the private functions that warrenctl calls',
  async (run) => {
    const [{ name }] = await requireBrokers(run);
    const brokers = await evaluate(run, name, 'internals', Object.values(ALL).flat().join(' '));
    const [was] = brokers.flatMap(lackingIn);
    const cure = 'Upgrade warrenctl, or set rabbitmq.image to a release that it supports.';
    return was ? { was, cure } : undefined;
  },
);
