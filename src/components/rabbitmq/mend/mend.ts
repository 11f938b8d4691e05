// The brokers in the engine's loop.
import { setTimeout as sleep } from 'node:timers/promises';
import { unlessHopeless } from '../../../engine/diagnosis/watch.ts';
import type { Cause } from '../../../engine/loop/decision.ts';
import { type Judged, judge, mend, type Mender } from '../../../engine/loop/loop.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { takesClients } from '../control.ts';
import { readKey } from './key.ts';
import { type Brokers, type BrokerStep, decideBrokers } from './rules.ts';
import { surveyBrokers, withPlacements, withStakes } from './survey.ts';
import { treat } from './treat.ts';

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
