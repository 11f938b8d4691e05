// Which brokers are the cluster, and what each of the others needs. Each is a function of what was observed.
import type { Data } from '../../../engine/membership/disk.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { Failing } from './log.ts';

/** A broker that is younger than this may only be starting. */
const START_SECONDS = 60;

/** The cluster as one broker sees it, by Erlang's names. */
export interface View {
  members: string[];
  running: string[];
  reached: string[];
  /** Those that run, but that its Mnesia has given up in a partition. They are in neither list above. */
  parted: string[];
  /** While Mnesia waits for the member that may have run last: those that it knows to have stopped before this one. */
  outlived?: string[] | null;
  version: string;
  isDrained: boolean;
}

/** One broker, as its host has it. */
export interface Look extends Failing {
  name: string;
  node: string;
  /** `unknown` where the host does not answer. */
  data: Data['state'] | 'unknown';
  /** The seconds since it began to start. Undefined without a container. */
  age?: number;
  /** Its port for other brokers is open, and that for clients. */
  isAlive: boolean;
  serves: boolean;
  view?: View;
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

function runs({ node, view }: Look): boolean {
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

export interface Remedy {
  look: Look;
  /**
   * `forget` takes a broker without data off the cluster's lists, so that it can join anew. `rebuild` first stops it and
   * sets its data aside. `merge` does that to one that runs in another cluster. `restart` only ends it.
   */
  kind: 'forget' | 'rebuild' | 'merge' | 'restart';
  why: string;
  /** Nothing shows that the cluster has all that this data holds. */
  isUnproven?: boolean;
}

function isOld({ age = 0 }: Look): boolean {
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

export function remedyFor(look: Look, { members, side }: Cluster, isRecorded: boolean): Remedy | undefined {
  const { node, data, view, failure, isAlive } = look;
  if (data === 'unknown' || side.includes(look)) return undefined;
  const [first] = side;
  const isListed = members.includes(node);
  const isApart = view !== undefined && view.members.length > 0 && !view.members.includes(first.node);
  const fault = dataFault(look, first.view?.running.includes(node));
  if (isApart && runs(look)) return { look, kind: 'merge', why: 'it is in another cluster' };
  if (fault) return { look, kind: 'rebuild', why: fault };
  if (data === 'none') return isListed ? { look, kind: 'forget', why: 'its data is gone' } : undefined;
  if (isListed && look.clashes) return { look, kind: 'rebuild', why: 'Mnesia refuses its tables' };
  if (isListed && view?.parted.includes(first.node))
    return { look, kind: 'restart', why: 'it has stayed apart since a partition' };
  if (!isOld(look) && failure === undefined) return undefined;
  if (!isListed && (isAlive || failure !== undefined))
    return { look, kind: 'rebuild', why: 'the cluster no longer lists it', isUnproven: !isRecorded };
  if (isListed && isApart) return { look, kind: 'rebuild', why: 'it has forgotten its cluster' };
  return isAlive && !view ? { look, kind: 'restart', why: 'it does not answer' } : undefined;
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

/** It does its job, in the right cluster. */
export function isUp(look: Look, cluster: Cluster | undefined): boolean {
  return look.serves && (cluster?.side.includes(look) ?? false);
}

/** A cluster was recorded, and nothing is left of it. */
export function isVoid(looks: Look[], recorded: string[] | undefined): boolean {
  return recorded !== undefined && looks.every(({ data, isAlive }) => data === 'none' && !isAlive);
}
