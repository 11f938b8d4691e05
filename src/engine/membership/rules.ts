// What a member needs to be whole again, and when a quorum is lost. Each is a function of what was observed.
import { sameAddress } from '../../net/address.ts';
import { quorumOf } from '../quorum-rules.ts';
import type { Data } from './disk.ts';
import { type Entry, RAFT_PEER, type Roster } from './roster.ts';
import type { Damage } from './trial.ts';

/** One member, as its host has it. */
export interface Seen {
  name: string;
  address: string;
  /** Its address in the record, where that is another. */
  former?: string;
  /** This run has rebuilt it, so what data it has is from its present address. */
  isRebuilt?: boolean;
  data: Data;
  isUp: boolean;
  damage?: Damage;
}

export interface Verdict {
  /** Why it must stop, have its data set aside and start empty. */
  rebuild?: string;
  /** Why its cache must be set aside. It stays the same member. */
  refresh?: string;
  /** A trial has shown that it then starts with the files that it has. */
  isTried?: boolean;
  /** The entries that stand for an earlier life of it. */
  drop: Entry[];
  /** The lists that it should be well on, though it runs and has its data. */
  missingFrom: string[];
}

function belongsTo({ name, address, former, data }: Omit<Seen, 'isUp'>, entry: Entry): boolean {
  if (entry.host !== undefined) return entry.host === name;
  return entry.id === data.id || sameAddress(entry.address, address) || sameAddress(entry.address, former);
}

function isElsewhere(entry: Entry, address: string): boolean {
  return entry.address !== undefined && !sameAddress(entry.address, address);
}

function whyRebuild(
  seen: Seen,
  { gossips, voters }: Pick<Roster, 'gossips' | 'voters'>,
  own?: Entry[],
): string | undefined {
  const { address, former, data, isUp, damage } = seen;
  if (damage && !damage.isInCache) return `its data is damaged: ${damage.words}`;
  if (data.state === 'none') return isUp ? 'its data is gone' : undefined;
  if (data.state === 'partial') return 'part of its data is gone';
  // Whether or not its cluster has dropped it by now, its own copy of raft still has the old address.
  const hasFollowed = own?.some((entry) => entry.list === RAFT_PEER && !isElsewhere(entry, address));
  if (voters && former && !hasFollowed && !seen.isRebuilt) return `its address was ${former}`;
  return !gossips && own?.length === 0 ? 'the cluster no longer lists it' : undefined;
}

/** It has yet to take this part, as when a client is made a server, and so has lost nothing. */
function isNewcomer({ state, id }: Data, { voters }: Pick<Roster, 'voters'>, own: Entry[]): boolean {
  if (state === 'none') return own.length === 0;
  const isClient = own.every((entry) => entry.list !== RAFT_PEER && entry.id === id);
  return state === 'partial' && voters !== undefined && id !== undefined && isClient;
}

/** `entries` is undefined where the cluster has no leader to ask. */
export function verdictOn(
  seen: Seen,
  roster: Pick<Roster, 'gossips' | 'voters' | 'lists'>,
  entries: Entry[] | undefined,
): Verdict {
  const { address, former, data, isUp, damage } = seen;
  const own = entries?.filter((entry) => belongsTo(seen, entry));
  if (own && !damage && isNewcomer(data, roster, own)) return { drop: [], missingFrom: [] };
  const rebuild = whyRebuild(seen, roster, own);
  if (rebuild || data.state === 'none')
    return { rebuild, ...(damage && { isTried: true }), drop: own ?? [], missingFrom: [] };
  // An address alone proves nothing: the user's own settings may advertise another.
  const isStale = (entry: Entry): boolean =>
    (entry.id !== undefined && entry.id !== data.id) ||
    (isElsewhere(entry, address) && (former !== undefined || !entry.isWell)) ||
    (!roster.gossips && !entry.isWell);
  const isOn = (list: string): boolean =>
    own?.some((entry) => entry.list === list && entry.isWell && !isStale(entry)) ?? true;
  return {
    ...(damage && { refresh: `its cache is damaged: ${damage.words}`, isTried: true }),
    drop: own?.filter(isStale) ?? [],
    missingFrom: isUp && roster.gossips ? roster.lists.filter((list) => !isOn(list)) : [],
  };
}

export function movesData({ rebuild, refresh }: Verdict): boolean {
  return rebuild !== undefined || refresh !== undefined;
}

export function isSound(verdict: Verdict): boolean {
  return !movesData(verdict) && verdict.drop.length === 0 && verdict.missingFrom.length === 0;
}

/**
 * How long a member that runs is given to find its cluster by itself, before it is restarted. A leader looks once a minute for
 * servers that gossip has and raft lacks. A restart does not hasten that, and can cost a client on that host its heartbeat.
 */
export function graceSeconds({ missingFrom }: Pick<Verdict, 'missingFrom'>): number {
  if (missingFrom.length === 0) return Infinity;
  return missingFrom.every((list) => list === RAFT_PEER) ? 75 : 20;
}

/** A server's entries in raft. One that has just joined has no name there until gossip has spread it. */
export function peersOf({ name, address }: Pick<Seen, 'name' | 'address'>, entries: Entry[]): Entry[] {
  return entries.filter(
    (entry) =>
      entry.list === RAFT_PEER &&
      (entry.host === undefined ? sameAddress(entry.address, address) : entry.host === name),
  );
}

/** How a member of the record stands. `silent` does not answer, and `dropped` is no longer in the configuration. */
export type Fate = 'whole' | 'moved' | 'empty' | 'damaged' | 'silent' | 'dropped';

/** Whether those that have their data, where the others look for it, are too few. A cluster that is all empty starts anew. */
export function hasLostQuorum(fates: Fate[]): boolean {
  if (fates.every((fate) => fate === 'empty')) return false;
  return fates.filter((fate) => fate === 'whole').length < quorumOf(fates.length);
}

/** Only those that have data go into a recovered cluster, so an empty one never outvotes them. */
export function survivorsOf(fates: Record<string, Fate>): string[] {
  return Object.keys(fates).filter((name) => fates[name] === 'whole' || fates[name] === 'moved');
}
