import { ifAvailable, onFailure } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { listed } from '../../../text/words.ts';
import { PORTS } from '../names.ts';
import { erlangName, findBrokers, management } from './management.ts';

/** What keeps the brokers from being one running cluster of `count`, or undefined where they are. */
export async function whyNotWhole(run: Run, count: number): Promise<string | undefined> {
  const brokers = await findBrokers(run);
  if (brokers.length !== count)
    return `${brokers.length} of ${count} brokers are in Consul (${listed(brokers.map(({ name }) => name))})`;
  const reasons = await run.onEach(brokers, async (broker) => {
    const members = await management(run, [broker]).nodes();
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
  const serving = await run.onEach(await findBrokers(run), async (broker) => {
    // Where Vault cannot give the login, nothing is known of the broker.
    const api = await management(run, [broker]).connected();
    return (await ifAvailable(api.listensOn(PORTS.amqps))) ? [broker.name] : [];
  });
  return serving.flat();
}

/** Which broker a queue's quorum depends on, or undefined where any one may stop. */
export async function whyNoneToSpare(run: Run): Promise<string | undefined> {
  const reasons = await run.onEach(await findBrokers(run), async (broker) => {
    const queues = await management(run, [broker]).criticalQueues();
    return queues && `the quorum of ${queues.slice(0, 5).join(', ') || 'a queue'} depends on ${broker.name}`;
  });
  return reasons.find(Boolean);
}

/** A broker that was restarted leads no queue, and would stay idle. RabbitMQ does the work in the background. */
export async function spreadLeaders(run: Run): Promise<void> {
  await onFailure(management(run).rebalanceLeaders(), ({ message }) =>
    run.progress.note(`The queues' leaders were not spread. Run \`rabbitmq-queues rebalance all\`. ${message}`),
  );
}
