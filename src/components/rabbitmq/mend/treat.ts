// Takes one step on one broker.
import { setTimeout as sleep } from 'node:timers/promises';
import { call } from '../../../engine/compile.ts';
import { asideName } from '../../../engine/membership/disk.ts';
import { forgetTrials } from '../../../engine/membership/trial.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { nomadOf } from '../../nomad/client.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import { BROKER_STORE, recordBrokers } from '../known-brokers.ts';
import { JOB } from '../names.ts';
import { type Cluster, findCluster } from './cluster-rules.ts';
import { evaluate, forgetNode, onBrokerHost } from '../control.ts';
import { deleteKey, writeKey } from './key.ts';
import type { Brokers, BrokerStep } from './rules.ts';
import { weighSplit } from './stakes-rules.ts';
import { countSides } from './survey.ts';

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
      const { look, cluster } = step;
      if (step.isSplit && !mayLose) await requireEmptySide(run, cluster, look.name);
      // It stops and loses its data before it loses its place, so it never votes on what it has forgotten.
      if (!step.isEmpty) await setAside(run, look.name);
      return cluster.members.includes(look.node) && forgetNode(run, cluster.side[0].name, look.node);
    }
  }
}
