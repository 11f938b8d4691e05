// Carries out a remedy on one broker. Each step can be done again.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../../../async.ts';
import { call } from '../../../engine/compile.ts';
import { asideName } from '../../../engine/membership/disk.ts';
import { forgetTrials } from '../../../engine/membership/trial.ts';
import type { Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { listed, some } from '../../../text/words.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import type { Queue } from '../cluster/removal-rules.ts';
import { evaluate, inBroker, onBrokerHost } from './control.ts';
import { BROKER_STORE } from './look.ts';
import type { Cluster, Remedy, View } from './rules.ts';

/** Erlang takes a silent node for dead after 75 s at most. */
const NOTICE_SECONDS = 120;
/** A quorum queue counts its messages every five seconds. */
const COUNT_SECONDS = 6;

/** A remedy, with its lines in the plan. */
export interface Treatment extends Remedy {
  changes: Change[];
  /** Why only `recover` may carry it out. */
  risk?: Failure;
}

export async function setAside(run: Run, host: string, name = asideName()): Promise<void> {
  await onBrokerHost(run, host, ['kill_broker', call('set_aside', 'mv', BROKER_DATA, name, ...BROKER_STORE.parts)]);
  forgetTrials(run, host);
}

/** Has the cluster of the broker on `asked` forget another that has stopped, and with it its replicas. */
export async function forgetNode(run: Run, asked: string, node: string): Promise<void> {
  await waitFor(`RabbitMQ to forget ${node}`, NOTICE_SECONDS, async () => {
    const isListed = async (): Promise<boolean> => (await evaluate<View>(run, asked, 'view')).members.includes(node);
    const { members, running } = await evaluate<View>(run, asked, 'view');
    if (running.includes(node)) throw new Unavailable('It still runs.');
    // The replicas go first: once it is forgotten it may join anew, and must not be taken for its earlier self.
    await evaluate(run, asked, 'drop-replicas', node);
    if (!members.includes(node)) return true;
    // It also fails where it has forgotten the node, but not mended a queue that died with it. So the list decides.
    return inBroker(run, asked, 'rabbitmqctl', 'forget_cluster_node', node).then(
      () => true,
      async (error: unknown) => ((await isListed()) ? Promise.reject(error) : true),
    );
  });
}

interface Holding {
  isEmpty: boolean;
  words: string;
}

async function holdingOf(run: Run, host: string): Promise<Holding> {
  const counts = await evaluate<(number | null)[]>(run, host, 'messages');
  const total = counts.reduce<number>((sum, count) => sum + (count ?? 0), 0);
  const isKnown = !counts.includes(null);
  const messages = `${isKnown ? '' : 'at least '}${total} ${total === 1 ? 'message' : 'messages'}`;
  return {
    isEmpty: isKnown && total === 0,
    words: `${messages} in ${counts.length} ${counts.length === 1 ? 'queue' : 'queues'}`,
  };
}

/** Both sides of a split and what each holds, and the refusal where the other side is not empty. */
async function weighSplit(run: Run, { side }: Cluster, host: string): Promise<{ note: string; risk?: Failure }> {
  const [own, other] = await Promise.all([holdingOf(run, side[0].name), holdingOf(run, host)]);
  const names = listed(side.map(({ name }) => name).toSorted());
  const note = `the brokers have split: the side of ${names} holds ${own.words}, and that of ${host} holds ${other.words}`;
  const cure = `Neither side was changed. Take the messages out of ${host} through its management API, and run again. Or give them up with \`warrenctl recover rabbitmq\`.`;
  return { note, risk: other.isEmpty ? undefined : new Failure(`T${note.slice(1)}.`, cure) };
}

function queuesOnlyOn(queues: Queue[], nodes: string[]): string[] {
  return queues
    .filter(({ durable, members = [] }) => durable && members.every((member) => nodes.includes(member)))
    .map(({ name, vhost }) => `${name} in ${vhost}`);
}

/** What a remedy would change, and whether it could lose messages. */
export async function weigh(run: Run, cluster: Cluster, remedy: Remedy): Promise<Treatment> {
  const { kind, why, isUnproven, look } = remedy;
  const { name, node, data } = look;
  if (kind === 'restart')
    return { ...remedy, changes: [{ target: name, action: 'restart', kind: 'broker', name, note: why }] };
  const split = kind === 'merge' ? await weighSplit(run, cluster, name) : undefined;
  const isListed = cluster.members.includes(node);
  const lost = isListed ? queuesOnlyOn(await evaluate<Queue[]>(run, cluster.side[0].name, 'queues'), [node]) : [];
  const doubt =
    lost.length > 0
      ? `it alone holds ${some(lost)}`
      : isUnproven && 'nothing shows that the others hold all that it does';
  const cure = 'It was left as it is. `warrenctl recover rabbitmq` sets its data aside, and has it join anew.';
  // What was on a disk that is empty now is lost already.
  const atStake =
    doubt && data !== 'none' && !split
      ? new Failure(`${name}: the broker needs a rebuild, since ${why}. But ${doubt}.`, cure)
      : undefined;
  const risk = split?.risk ?? atStake;
  const note = `${split?.note ?? why}; what is left is set aside in ${BROKER_DATA}`;
  const target = 'rabbitmq';
  const changes: Change[] = [
    ...(kind === 'forget'
      ? []
      : [{ target: name, action: 'rebuild', kind: 'broker', name, note, irreversible: risk && true }]),
    ...(isListed
      ? [{ target, action: 'remove', kind: 'member', name, note: 'stale; it joins anew, and gets its replicas back' }]
      : []),
    ...lost.map((queue) => ({
      target,
      action: 'lose',
      kind: 'queue',
      name: queue,
      note: `only ${name} held it`,
      irreversible: true,
    })),
  ];
  return { ...remedy, changes, risk };
}

/** A broker stops and loses its data before it loses its place, so it never votes on what it has forgotten. */
export async function treat(run: Run, cluster: Cluster, { kind, look }: Remedy, mayLose = false): Promise<void> {
  if (kind === 'restart') return void (await onBrokerHost(run, look.name, ['kill_broker']));
  if (kind === 'merge' && !mayLose) {
    await evaluate(run, look.name, 'fence');
    await sleep(COUNT_SECONDS * 1000);
    const { risk } = await weighSplit(run, cluster, look.name);
    if (risk) throw risk;
  }
  if (kind !== 'forget') await setAside(run, look.name);
  if (cluster.members.includes(look.node)) await forgetNode(run, cluster.side[0].name, look.node);
}
