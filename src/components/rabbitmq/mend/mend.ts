// The brokers in the engine's loop: how each step is taken, and how often they are looked at.
import { setTimeout as sleep } from 'node:timers/promises';
import { call } from '../../../engine/compile.ts';
import { unlessHopeless } from '../../../engine/diagnosis/causes.ts';
import type { Cause } from '../../../engine/loop/decision.ts';
import { judge, type Judged, mend, type Mender } from '../../../engine/loop/loop.ts';
import { asideName } from '../../../engine/membership/disk.ts';
import { forgetTrials } from '../../../engine/membership/trial.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { nomadOf } from '../../nomad/client.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import { evaluate, forgetNode, onBrokerHost, takesClients } from '../control.ts';
import { BROKER_STORE, recordBrokers } from '../known-brokers.ts';
import { JOB } from '../names.ts';
import { type Cluster, findCluster, weighSplit } from './cluster-rules.ts';
import { deleteKey, readKey, writeKey } from './key.ts';
import { type Brokers, type BrokerStep, decideBrokers } from './rules.ts';
import { countSides, surveyBrokers, withPlacements, withStakes } from './survey.ts';

/** A quorum queue counts its messages every five seconds. */
const COUNT_SECONDS = 6;

export async function setAside(run: Run, host: string, name = asideName()): Promise<void> {
  await onBrokerHost(run, host, ['kill_broker', call('set_aside', 'mv', BROKER_DATA, name, ...BROKER_STORE.parts)]);
  forgetTrials(run, host);
}

/** A client may have published since the count. So the port is closed, and the messages are counted again. */
async function requireEmptySide(run: Run, cluster: Cluster, host: string): Promise<void> {
  await evaluate(run, host, 'fence');
  await sleep(COUNT_SECONDS * 1000);
  const { risk } = weighSplit(cluster, host, await countSides(run, cluster, host));
  if (risk) throw new Failure(risk.message, risk.cure);
}

export async function treat(
  run: Run,
  step: BrokerStep,
  { looks, recorded }: Brokers,
  { mayLose = false } = {},
): Promise<unknown> {
  // Brokers from before the guard have written no key, and one that gets the guard must know where it belongs.
  const unwritten = recorded ? undefined : findCluster(looks, recorded);
  if (unwritten && (step.do === 'rebuild' || step.do === 'restart')) await writeKey(run, unwritten.members);

  switch (step.do) {
    case 'reset':
      await deleteKey(run);
      return recordBrokers(run, []);
    case 'reschedule':
      return nomadOf(run).reschedule(JOB);
    case 'replace':
      return nomadOf(run).stopAllocation(step.allocation);
    case 'start':
      return evaluate(run, step.host, 'load-tables');
    case 'restart':
      return onBrokerHost(run, step.host, ['kill_broker']);
    case 'rebuild': {
      const { host, node, cluster } = step;
      if (step.isSplit && !mayLose) await requireEmptySide(run, cluster, host);
      // It stops and loses its data before it loses its place, so it never votes on what it has forgotten.
      if (!step.isEmpty) await setAside(run, host);
      return cluster.members.includes(node) && forgetNode(run, cluster.side[0].name, node);
    }
  }
}

/** A look starts Erlang on each host, and so takes processor time from a broker that is starting. */
const LOOK_SECONDS = 4;
const STARTING_LOOK_SECONDS = 15;
const STARTING = ['broker.starting', 'broker.waiting'];

/** While brokers only start, their ports are watched instead, which also ends the wait sooner. */
async function untilNextLook(run: Run, { causes }: { causes: Cause[] }): Promise<void> {
  const areOpen = async (): Promise<boolean> =>
    (await run.onEach(causes, ({ host = '' }) => takesClients(run, host))).every(Boolean);
  if (!causes.every(({ id }) => STARTING.includes(id)) || (await areOpen())) return sleep(LOOK_SECONDS * 1000);
  const end = Date.now() + STARTING_LOOK_SECONDS * 1000;
  do await sleep(1000);
  while (Date.now() < end && !(await areOpen()));
}

export function brokerMender(hosts: string[]): Mender<Brokers, BrokerStep> {
  return {
    name: 'brokers',
    component: 'rabbitmq',
    title: 'RabbitMQ',
    goal: 'every broker to take clients',
    observe: async (run) => withStakes(run, await surveyBrokers(run, hosts, await readKey(run))),
    decide: decideBrokers,
    act: treat,
    pause: untilNextLook,
  };
}

/** Mends what it finds, and adds that to `made`. */
export async function mendBrokers(run: Run, hosts: string[], made: Change[]): Promise<void> {
  const mender = brokerMender(hosts);
  made.push(...(await mend(run, mender, 'mended', await judge(run, mender))));
}

/** Until every broker whose host answers takes clients, and no longer than there is hope. Gives what it has mended. */
export function settleBrokers(run: Run, hosts: string[], first?: Judged<Brokers, BrokerStep>): Promise<Change[]> {
  const mender = brokerMender(hosts);
  const observe = async (): Promise<Brokers> => withPlacements(run, await mender.observe(run));
  const watched = run.components.filter(({ name }) => name === 'nomad' || name === 'rabbitmq');
  return unlessHopeless(run, watched, () => mend(run, { ...mender, observe }, 'well', first));
}
