// Which brokers are the cluster, and how each one's data stands. Each is a function of what was observed.
import type { Data } from '../../../engine/membership/disk.ts';
import { type Fate, hasLostQuorum, type Loss } from '../../../engine/membership/fates.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { View } from '../../../programs/rabbitmq/evaluations.ts';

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
