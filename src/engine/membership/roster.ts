import { ifAvailable } from '../../async.ts';
import type { ComponentName } from '../../config/components.ts';
import type { Config } from '../../config/types.ts';
import { unlessRefused } from '../../net/api.ts';
import type { Cause } from '../loop/decision.ts';
import type { RaftCluster } from '../quorum.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Host, Member, Stack } from '../stack.ts';
import type { Store } from './disk.ts';
import type { Loss } from './fates.ts';
import type { Entry, Task } from './rules.ts';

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
  /** Takes an entry off its list. The engine does that itself for raft's. */
  drop?(run: Run, entry: Entry, host: string): Promise<unknown>;
  /** Gossip brings a member back that the cluster has dropped. Without it, such a member has to join anew. */
  gossips: boolean;
  /** How long it must be down for gossip to miss it. Only then is its return a join, also to those that have pruned it. */
  missedAfterSeconds?: number;
  /** Has a member report on a task, without harm to that. */
  prompt?(run: Run, task: Task): Promise<unknown>;
  /** sh that ends what the stopped member has left running. */
  cleanUp?(stack: Stack): string;
  voters?: Voters;
}

/** A component's raft cluster, and its kinds of members. The first is the servers'. */
export interface Agents {
  name: ComponentName;
  cluster: RaftCluster;
  rosters: [Roster, ...Roster[]];
}

/** Undefined where the cluster has no leader, or does not know the state's token. */
export function entriesOf(run: Run, roster: Roster): Promise<Entry[] | undefined> {
  return ifAvailable(unlessRefused(roster.entries(run), 403));
}

/** One part of a recovery. It can be done again. */
export interface RecoveryStep {
  changes: Change[];
  perform(): Promise<unknown>;
}

/** How a component's members are looked at, and come back from what `apply` may not mend, since data could be lost. */
export interface Membership {
  /** The kinds of members of its raft cluster, its servers first. The engine mends them. */
  rosters?: [Roster, ...Roster[]];
  /** The files, as sh patterns, of which the facts tell whether a host has them. */
  dataFiles: string[];
  /** The services that it needs on a host, beyond those of its rosters. */
  services?(stack: Stack, host: Host): string[];
  /** What only it can tell of why its checks fail. */
  causes?(run: Run): Promise<Cause[]>;
  /** Quick, and needs no other component. With nothing amiss it takes no round trip. */
  loss(run: Run): Promise<Loss | undefined>;
  /** Changes nothing. The steps are performed once the components before it are back, and an apply of it follows. */
  recover(run: Run, loss: Loss | undefined): Promise<RecoveryStep[]>;
  /** Once all is back: takes hosts that are gone for good out of its lists. By default, as a removal does. */
  forget?(run: Run, hosts: string[]): Promise<void>;
}
