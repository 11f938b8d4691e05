import type { ComponentName } from '../config/components.ts';
import type { Config } from '../config/types.ts';
import type { Identity } from './identity.ts';
import type { Membership } from './membership/roster.ts';
import type { Obstacle } from './obstacles.ts';
import type { RaftCluster } from './quorum.ts';
import type { Requirements } from './requirements.ts';
import type { ApiResource, Change, HostResource } from './resources.ts';
import type { Run } from './run.ts';
import type { Host, Stack } from './stack.ts';

/** How to change a service that is in use: one host at a time, stopping at the first failure. */
export interface Rollout {
  order?(run: Run, hosts: Host[]): Promise<Host[]>;
  /** Hosts that hold no quorum go in batches, after one has gone first. */
  inBatches?: boolean;
}

/** All of a component's phases, or one of them by its title. */
export type Milestone = ComponentName | `${ComponentName}: ${string}`;

interface Ordered {
  title: string;
  /** What it waits for in a first install. By default its component's earlier phases, and the components that that needs. */
  after?: Milestone[];
  /** It waits for nothing, and every other phase of its component waits for it. */
  isFirst?: boolean;
  /** It comes after the phases of all components. */
  isLast?: boolean;
  /** What would stop its component's changes, beyond what host resources report. Asked only where there are any. */
  obstacles?(run: Run, changes: Change[]): Promise<Obstacle[]>;
}

export interface HostPhase extends Ordered {
  hosts: Host[];
  resources(host: Host): HostResource[];
  /** Without one, all hosts change at once. */
  rollout?: Rollout;
  /** It takes long, and other phases may use the host meanwhile. */
  isSlow?: boolean;
  /** Ports between the hosts can be tried only once it has run. */
  opensPorts?: boolean;
  /** Where it has failed: mends what it has not yet tried to, and gives those changes. If there are any, the phase runs again. */
  rescue?(run: Run): Promise<Change[]>;
}

export interface ApiPhase extends Ordered {
  /** Applied in this order. */
  resources: ApiResource[];
}

export type Phase = HostPhase | ApiPhase;

export function isHostPhase(phase: Phase): phase is HostPhase {
  return 'hosts' in phase;
}

/** What a check found instead of what it expected. */
export interface Finding {
  was: string;
  cure: string;
  /** Worth a look, but no failure. */
  warning?: boolean;
}

/** Reads as: "`subject`: `should` but was `was`. `cure`". */
export interface Check {
  /** A stable name for programs, such as `consul.members`. */
  id: string;
  subject: string;
  should: string;
  /** Its failure is an outage, and it is quick and changes nothing, so `status` runs it too. */
  isVital?: boolean;
  probe(run: Run): Promise<Finding | undefined>;
}

/** How one service stands on one host. */
export interface ServiceStatus {
  /** `external` for a service that warrenctl did not install. */
  host: string;
  state: 'leader' | 'follower' | 'client' | 'up' | 'sealed' | 'leaderless' | 'down';
  version?: string;
  /** When the certificate that it serves ends, in ISO 8601. */
  certificateExpires?: string;
  /** Why it counts as down. */
  reason?: string;
}

/** What the engine needs of every component. `phases` and `checks` are pure: they describe, and the engine does. */
export interface Component {
  name: ComponentName;
  /** Its hosts hold keys from the state folder, and so belong to one cluster. */
  holdsKeys?: boolean;
  /** The component whose data holds its own, and whose purge therefore takes it along. */
  livesIn?: ComponentName;
  phases(stack: Stack): Phase[];
  checks(stack: Stack): Check[];
  /** The ports, memory and disk that it takes of a host. Undefined where it runs nothing there. */
  requires?(stack: Stack, host: Host): Requirements | undefined;
  /** The settings that cannot change while it has data. Pure. */
  identity?(config: Config): Identity;
  /** The settings that other components' resources depend on, and no secret. They stand in for a section that is left out. */
  neededByOthers?(config: Config): object;
  /** The lines that end an apply: the addresses to open, and what to do next. Pure, and free of secrets. */
  summary?(stack: Stack): string[];
  /** Asks what a plan or a check would ask only after other answers. The hosts' facts are not known yet, and a failure is ignored. */
  readAhead?(run: Run): Promise<unknown>[];
  /** What only a running service can tell about the configuration, such as an external Nomad's version. */
  discover?(run: Run): Promise<Partial<Config>>;
  /** The raft cluster of its servers. The engine restarts or removes none that the quorum depends on. */
  quorum?: RaftCluster;
  /** How its members are looked at, mended and recovered. */
  members?: Membership;
}
