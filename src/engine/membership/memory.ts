import type { Return } from '../run.ts';

/** What one plan and its apply remember of a cluster, since no look could show it. */
export class Memory {
  /** The ids of the steps that have set data aside. */
  readonly emptied = new Set<string>();
  /** The hosts whose service the loop has stopped, with what moves their data back. */
  readonly stopped = new Map<string, { isTried: boolean; putBack: (() => Promise<unknown>)[] }>();
  /** A look has failed to read the lists. What only those show has then gone unseen. */
  wasBlind = false;
  /** The latest look has read them. */
  hasLeader = false;
  /** The host whose tasks were last ended, and the wait for their return. */
  spared?: { host: string; comeBack: Return };
}
