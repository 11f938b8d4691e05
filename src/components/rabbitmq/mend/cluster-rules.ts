// Which brokers are the cluster, how each one's data stands, and whether a rebuild could lose messages. Each is a function of what was observed.
import type { Cause } from '../../../engine/loop/decision.ts';
import type { Data } from '../../../engine/membership/disk.ts';
import { type Fate, hasLostQuorum, type Loss } from '../../../engine/membership/fates.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { Change } from '../../../engine/resources.ts';
import type { View } from '../../../programs/rabbitmq/evaluations.ts';
import { listed, some } from '../../../text/words.ts';
import { BROKER_DATA } from '../../nomad/names.ts';

/** A broker that is younger than this may only be starting. */
const START_SECONDS = 60;

/** One broker, as its host has it. */
export interface Look {
  name: string;
  node: string;
  /** `unknown` where the host does not answer. */
  data: Data['state'] | 'unknown';
  /** The configuration no longer has its host. */
  isDropped?: boolean;
  /** The seconds since it began to start. Undefined without a container. */
  age?: number;
  /** Its port for other brokers is open, and that for clients. */
  isAlive: boolean;
  serves: boolean;
  view?: View;
  /** The reason that it gave for its latest start, where it keeps failing. */
  failure?: string;
  /** What it says of data that a trial has shown it cannot read. */
  damage?: string;
  /** Its Mnesia and that of a broker which serves have tables that were made apart. */
  clashes?: boolean;
}

/** The brokers that are a working majority of the right cluster. */
export interface Cluster {
  members: string[];
  /** Those that run in it with their data. The first can be given commands. */
  side: [Look, ...Look[]];
}

export function isSame(a: string[], b: string[] | undefined): boolean {
  return a.length === b?.length && a.every((each) => b.includes(each));
}

function isMajority(some: string[], all: string[]): boolean {
  return all.filter((each) => some.includes(each)).length >= quorumOf(all.length);
}

export function runs({ node, view }: Look): boolean {
  return view?.running.includes(node) ?? false;
}

function clusterOf(own: Look, looks: Look[]): Cluster[] {
  const { node, view, data } = own;
  if (!view || !runs(own) || data !== 'whole') return [];
  const others = looks.filter(
    (other) =>
      other !== own &&
      view.running.includes(other.node) &&
      (other.data === 'whole' || other.data === 'unknown') &&
      (other.view?.members.includes(node) ?? true),
  );
  const nodes = [node, ...others.map((other) => other.node)];
  return isMajority(nodes, view.members) ? [{ members: view.members, side: [own, ...others] }] : [];
}

/** `recorded` are the members in Consul. A broker that has founded a cluster of its own is no majority of them. */
export function findCluster(looks: Look[], recorded: string[] | undefined): Cluster | undefined {
  const reference = recorded ?? looks.map(({ node }) => node);
  const found = looks.flatMap((look) => clusterOf(look, looks)).filter(({ members }) => isMajority(members, reference));
  return found.find(({ members }) => isSame(members, recorded)) ?? found[0];
}

export function isOld({ age = 0 }: Look): boolean {
  return age > START_SECONDS;
}

/** What is wrong with a broker's data. One that is starting has only a part of it, and that is no fault. */
export function dataFault(look: Look, isSeenRunning = false): string | undefined {
  const { data, damage, failure, isAlive } = look;
  const hasStarted = isSeenRunning || runs(look) || look.serves || (isAlive && isOld(look));
  if (data === 'none') return hasStarted ? 'its data is gone' : undefined;
  if (data === 'partial' && (hasStarted || failure !== undefined)) return 'part of its data is gone';
  return damage && `its data is damaged: ${damage}`;
}

/**
 * After all have stopped, Mnesia waits for ever for a member that has lost its data. Where the rest are a majority, the
 * one that ran longest has every change, and can go first.
 */
export function firstToStart(members: Look[]): Look | undefined {
  const kept = members.filter((look) => look.data !== 'none' && !dataFault(look));
  const isStuck = kept.length < members.length && kept.every(({ view }) => view?.outlived);
  if (!isStuck || kept.length < quorumOf(members.length)) return undefined;
  const outlivedBy = ({ node }: Look): number => kept.filter(({ view }) => view?.outlived?.includes(node)).length;
  return kept.toSorted((a, b) => outlivedBy(a) - outlivedBy(b))[0];
}

export function lossOf(fates: (readonly [string, Fate])[]): Loss | undefined {
  const isLost = hasLostQuorum(fates.map(([, fate]) => fate));
  return isLost ? { component: 'rabbitmq', program: 'RabbitMQ', fates: Object.fromEntries(fates) } : undefined;
}

export function lossAmong(members: Look[]): Loss | undefined {
  const fateOf = (look: Look): Fate => {
    if (look.data === 'unknown') return look.isDropped ? 'dropped' : 'silent';
    if (look.data === 'none') return 'empty';
    return dataFault(look) ? 'damaged' : 'whole';
  };
  return lossOf(members.map((look) => [look.name, fateOf(look)]));
}

/** Each queue's messages. Null for one that does not tell. */
type Counts = (number | null)[];

export interface Stakes {
  /** The durable queues that only this broker holds. */
  alone: string[];
  /** For a broker in another cluster: what the right one holds, and what its own does. */
  split?: { kept: Counts; other: Counts };
}

export interface Rebuild {
  why: string;
  /** It has no data and does not run, so it only has to be taken off the cluster's lists. */
  isEmpty?: boolean;
  /** It runs in another cluster. */
  isSplit?: boolean;
  /** Nothing shows that the cluster has all that this data holds. */
  isUnproven?: boolean;
}

type Risk = Pick<Cause, 'message' | 'cure'>;

function holding(counts: Counts): string {
  const total = counts.reduce<number>((sum, count) => sum + (count ?? 0), 0);
  const messages = `${counts.includes(null) ? 'at least ' : ''}${total} ${total === 1 ? 'message' : 'messages'}`;
  return `${messages} in ${counts.length} ${counts.length === 1 ? 'queue' : 'queues'}`;
}

/** Both sides of a split and what each holds, and the risk unless the other side is known to be empty. */
export function weighSplit(
  { side }: Cluster,
  host: string,
  { kept, other }: NonNullable<Stakes['split']>,
): { note: string; risk?: Risk } {
  const names = listed(side.map(({ name }) => name).toSorted());
  const note = `the brokers have split: the side of ${names} holds ${holding(kept)}, and that of ${host} holds ${holding(other)}`;
  const cure = `Neither side was changed. Take the messages out of ${host} through its management API, and run again. Or give them up with \`warrenctl recover rabbitmq\`.`;
  return { note, risk: other.every((count) => count === 0) ? undefined : { message: `T${note.slice(1)}.`, cure } };
}

function doubtAbout({ data }: Look, { isUnproven, isSplit }: Rebuild, stakes: Stakes | undefined): string | undefined {
  if (!stakes || (isSplit && !stakes.split)) return 'it is not known what it holds';
  // What was on a disk that is empty now is lost already.
  if (data === 'none' || isSplit) return undefined;
  if (stakes.alone.length > 0) return `it alone holds ${some(stakes.alone)}`;
  return isUnproven ? 'nothing shows that the others hold all that it does' : undefined;
}

/** With a risk, only `recover` may rebuild it. */
export function weigh(
  cluster: Cluster,
  look: Look,
  rebuild: Rebuild,
  stakes?: Stakes,
): { changes: Change[]; risk?: Risk } {
  const { name, node } = look;
  const split = stakes?.split && weighSplit(cluster, name, stakes.split);
  const doubt = doubtAbout(look, rebuild, stakes);
  const cure = 'It was left as it is. `warrenctl recover rabbitmq` sets its data aside, and has it join anew.';
  const risk = doubt
    ? { message: `${name}: the broker needs a rebuild, since ${rebuild.why}. But ${doubt}.`, cure }
    : split?.risk;
  const note = `${split?.note ?? rebuild.why}; what is left is set aside in ${BROKER_DATA}`;
  const target = 'rabbitmq';
  const changes: Change[] = [];
  if (!rebuild.isEmpty)
    changes.push({ target: name, action: 'rebuild', kind: 'broker', name, note, irreversible: risk && true });
  if (cluster.members.includes(node))
    changes.push({
      target,
      action: 'remove',
      kind: 'member',
      name,
      note: 'stale; it joins anew, and gets its replicas back',
    });
  for (const queue of stakes?.alone ?? [])
    changes.push({
      target,
      action: 'lose',
      kind: 'queue',
      name: queue,
      note: `only ${name} held it`,
      irreversible: true,
    });
  return { changes, risk };
}
