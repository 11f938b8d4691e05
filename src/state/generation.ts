// Every save of a cluster's state is a generation. The hosts note the latest, so a copy that is behind can tell.
import { randomBytes } from 'node:crypto';
import { hostname, userInfo } from 'node:os';

export const CLUSTER_ID = 'public/cluster-id';
export const GENERATION = 'public/generation';

/** How many earlier generations a state knows by their ids. Beyond that, only the numbers are compared. */
const REMEMBERED = 50;

export interface Generation {
  /** New with each restore, whose cluster has the old one's id and keys. */
  life: string;
  number: number;
  /** In ISO 8601. */
  time: string;
  login: string;
  /** Its own, and then those of the generations before it. A host notes only the first. */
  ids: string[];
}

/** How a state stands to a generation that a host has seen. A `forked` one was saved from the same earlier state. */
export type Standing = 'current' | 'older' | 'forked' | 'other life';

export function parseGeneration(text: string | undefined): Generation | undefined {
  const [, life, number, time, login, ids] = /^(\w+) (\d+) (\S+) (\S+) (\w[\w ]*)$/.exec(text ?? '') ?? [];
  return life && time && login && ids ? { life, number: Number(number), time, login, ids: ids.split(' ') } : undefined;
}

export function formatGeneration({ life, number, time, login, ids }: Generation): string {
  return [life, number, time, login, ...ids].join(' ');
}

/** Who runs this, as the state and the history name them. */
export function whoRuns(): string {
  return `${userInfo().username}@${hostname()}`.replace(/\s/g, '_');
}

export function nextGeneration(before: Generation | undefined): Generation {
  const id = randomBytes(4).toString('hex');
  return {
    life: before?.life ?? id,
    number: (before?.number ?? 0) + 1,
    time: new Date().toISOString().replace(/\.\d+/, ''),
    login: whoRuns(),
    ids: [id, ...(before?.ids ?? []).slice(0, REMEMBERED)],
  };
}

/** A state that is ahead is current: its run was killed before it had told the hosts, or a host was away. */
export function standingOf(own: Generation | undefined, seen: Generation): Standing {
  if (own && own.life !== seen.life) return 'other life';
  if (!own || own.number < seen.number) return 'older';
  const id = own.ids[own.number - seen.number];
  return id === undefined || id === seen.ids[0] ? 'current' : 'forked';
}
