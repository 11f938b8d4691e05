import { ifAvailable } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { asPassing } from '../../../net/api.ts';
import { listed } from '../../../text/words.ts';
import { PORTS } from '../names.ts';
import { type Broker, findBrokers } from './catalog.ts';
import { erlangName, managementApi } from './management.ts';

/** A broker that is cut off holds a request until it has given the others up. */
const ANSWER_SECONDS = 12;

export interface ClusterNode {
  name: string;
  running: boolean;
  partitions?: string[];
  mem_alarm?: boolean;
  disk_free_alarm?: boolean;
}

/** The cluster as one broker sees it. */
export async function membersSeenBy(run: Run, broker: Broker): Promise<ClusterNode[]> {
  try {
    const request = {
      path: '/api/nodes?columns=name,running,partitions,mem_alarm,disk_free_alarm',
      seconds: ANSWER_SECONDS,
    };
    return JSON.parse((await (await managementApi(run, [broker])).demand(request)).text) as ClusterNode[];
  } catch (error) {
    // A broker that is starting or stopping answers with errors for a moment.
    throw asPassing(error);
  }
}

/** What keeps the brokers from being one running cluster of `count`, or undefined where they are. */
export async function whyNotWhole(run: Run, count: number): Promise<string | undefined> {
  const brokers = await findBrokers(run);
  if (brokers.length !== count)
    return `${brokers.length} of ${count} brokers are in Consul (${listed(brokers.map(({ name }) => name))})`;
  const reasons = await run.onEach(brokers, async (broker) => {
    const members = await membersSeenBy(run, broker);
    const running = members.filter((member) => member.running).map(({ name }) => name);
    const apart = brokers.filter((other) => !running.includes(erlangName(run, other))).map(({ name }) => name);
    const strangers = members
      .filter(({ name }) => !brokers.some((other) => erlangName(run, other) === name))
      .map(({ name }) => name);
    if (apart.length > 0) return `${broker.name} is not clustered with ${listed(apart)}`;
    return strangers.length > 0 ? `${broker.name} also lists ${listed(strangers)}` : undefined;
  });
  return reasons.find(Boolean);
}

/** The brokers that take clients. That is the last step of a start, which can still fail after management is up. */
export async function servingBrokers(run: Run): Promise<string[]> {
  const request = { path: `/api/health/checks/port-listener/${PORTS.amqps}` };
  const serving = await run.onEach(await findBrokers(run), async (broker) => {
    const api = await managementApi(run, [broker]);
    const answer = await ifAvailable(api.send(request));
    // A login that is refused says nothing about the broker, least of all that it may be stopped.
    if (answer?.status === 401) throw api.refusal(request, answer);
    return answer?.status === 200 ? [broker.name] : [];
  });
  return serving.flat();
}

/** Which broker a queue's quorum depends on, or undefined where any one may stop. */
export async function whyNoneToSpare(run: Run): Promise<string | undefined> {
  const reasons = await run.onEach(await findBrokers(run), async (broker) => {
    const api = await managementApi(run, [broker]);
    const { status, text } = await api.send({ path: '/api/health/checks/node-is-quorum-critical' });
    if (status === 200) return undefined;
    const queues = status === 503 ? (JSON.parse(text) as { queues?: { name: string }[] }).queues : undefined;
    return `the quorum of ${queues ? listed(queues.slice(0, 5).map(({ name }) => name)) : 'a queue'} depends on ${broker.name}`;
  });
  return reasons.find(Boolean);
}
