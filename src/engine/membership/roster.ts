import type { Config } from '../../config/schema.ts';
import type { Run } from '../run.ts';
import type { Host, Member, Stack } from '../stack.ts';
import type { Store } from './disk.ts';

/** One line in one of a cluster's own lists of members. */
export interface Entry {
  /** Such as `raft peer`. A plan shows it as the kind of what is removed. */
  list: string;
  /** Undefined where the cluster has forgotten the name. */
  host: string | undefined;
  /** What the member's `idFile` held when it joined. */
  id?: string;
  address?: string;
  /** Tells it from its member's other entries on the same list. */
  label?: string;
  /** The cluster hears from it. */
  isWell: boolean;
  drop(): Promise<unknown>;
}

/** What the servers of a raft cluster have beyond other members. */
export interface Voters {
  /** The cluster has been through a first start, by a warrenctl that kept no record of its members. */
  wasFounded(run: Run): boolean;
  /** Both need no token and no quorum. */
  seesLeader(run: Run, server: Member): Promise<boolean>;
  isEmpty(run: Run, server: Member): Promise<boolean>;
  /** The file from which the program takes a new raft configuration, and one server's line in it. */
  peersFile: string;
  peer(run: Run, server: Member, id: string): { id: string; address: string };
}

/** How a member is started on a copy of its data. The paths are below its data folder. */
export interface Trial {
  command(config: Config): string;
  /** What is copied. By default, all that a rebuild sets aside. */
  parts?: string[];
  /** What it makes anew by itself, and stays the same member without. */
  cache?: string[];
  /** A folder elsewhere that it has to write to. */
  scratch?: string;
}

/** One kind of member: where it keeps its data, and which lists it is on. The engine compares, and mends. */
export interface Roster {
  /** Such as `Consul server`. */
  kind: string;
  service: string;
  /** It listens there once it has read its data. */
  port: number;
  store: Store;
  /** None where the user's own settings move the data elsewhere. */
  hosts(stack: Stack): Host[];
  trial: Trial;
  lists: string[];
  /** Throws `Unavailable` without a leader. Entries are dropped in this order. */
  entries(run: Run): Promise<Entry[]>;
  /** Gossip brings a member back that the cluster has dropped. Without it, such a member has to join anew. */
  gossips: boolean;
  /** How long it must be down for gossip to miss it. Only then is its return a join, also to those that have pruned it. */
  missedAfterSeconds?: number;
  /** Gentler than a restart, for a member that runs and is not in good standing. It can be done again. */
  prompt?(run: Run, host: Host): Promise<void>;
  /** sh that ends what the stopped member has left running. */
  cleanUp?(stack: Stack): string;
  voters?: Voters;
}

export const RAFT_PEER = 'raft peer';
