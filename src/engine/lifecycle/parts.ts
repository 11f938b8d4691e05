// What components give to the operations beyond apply and verify. Each operation lists those that take part in it.
import type { Files, Saved, Spool } from '../../archive/content.ts';
import type { ComponentName } from '../../config/components.ts';
import type { Config } from '../../config/types.ts';
import type { RotationKind } from './rotation-kinds.ts';
import type { Component } from '../component.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Stack } from '../stack.ts';

/** A component's share of a backup. */
export interface Backup {
  /** A restore needs the same settings, and this version or a later one. */
  describe(config: Config): { version?: string; settings: Record<string, string> };
  save(run: Run, spool: Spool): Promise<Files>;
  /**
   * Brings up as much of the component as takes its data, and puts that in. It may have been interrupted before.
   * `cleanUp` takes the brokers' job, which is tied to the old hosts, out of Nomad's snapshot.
   */
  restore(run: Run, component: Component, saved: Saved, cleanUp: () => Promise<void>): Promise<void>;
}

/** What a restore holds back of a component, because it reaches outside the cluster. */
export interface Holding {
  /** From the state and the configuration alone. */
  list(run: Run): Pick<Change, 'kind' | 'name'>[];
  /** Starts what no apply would. It can be done again. */
  release?(run: Run): Promise<void>;
}

/** One part of a removal. Each can be done again, so an interrupted removal is finished by the next. */
export interface RemovalStep {
  changes: Change[];
  perform(): Promise<unknown>;
}

/** A component's steps, around the stop of its own services on the host. Components stop in reverse. */
export interface RemovalSteps {
  /** Before any component's stop, and after all of them. */
  first?: RemovalStep[];
  last?: RemovalStep[];
  beforeStop?: RemovalStep[];
  afterStop?: RemovalStep[];
}

/** How a component lets a host go. The engine takes a server out of the component's `quorum`. */
export interface Removal {
  /** Throws while the cluster still hears from a host that cannot be reached. `why` says why it cannot. */
  requireDead?(run: Run, host: string, why: string): Promise<void>;
  /** Changes nothing, and throws if the host must not go. */
  steps?(run: Run, host: string, isAlive: boolean): Promise<RemovalSteps>;
  /** Revokes what the host was given, and drops that from the state. */
  forget?(run: Run, host: string): Promise<void> | void;
  /** The names in its data folders that are its own, whoever owns them. `*` is as in sh. */
  dataNames?: string[];
  /** sh that runs on each host before its ledger is undone. */
  beforeUndo?(stack: Stack): string;
  /** The state's keys that describe its data, and so go with it. */
  dataKeys?: string[];
  /** The keys of its identity that are fixed only while it runs. */
  freedByStop?: string[];
  /** The hosts on which it runs now, for the purge of a component that it needs. */
  runsOn?(run: Run): Promise<string[]>;
  /** What others keep in it, which its purge would take along. Throws `Unavailable` where it cannot be asked. */
  heldForOthers?(run: Run): Promise<string[]>;
  /** Throws if destroying these components on the run's hosts would take something from under this one. */
  guardDestroy?(run: Run, going: ComponentName[]): Promise<void>;
}

export interface Environment {
  variables: Record<string, string>;
  /** Why a token is missing, such as a sealed Vault. */
  problems: string[];
}

export interface ManagementLogin {
  address: string;
  username: string;
  password: string;
  /** The root CA, as PEM. */
  ca: string;
}

/** What was issued to an application. */
export interface Issued {
  files: Record<string, string | Uint8Array>;
  expires?: string;
  lease?: string;
}

/** An archive that a server has made by itself. */
export interface KeptArchive {
  host: string;
  name: string;
  /** On its host. */
  path: string;
  bytes: number;
  /** In ISO 8601. */
  created: string;
}

/**
 * How a component replaces one kind of secret. An apply follows each stage, and brings the hosts in line with the state.
 * Each stage can be done again, and leaves a cluster that works.
 */
export interface Rotation {
  /** What is replaced, for the plan. */
  what: string;
  /** What stops working until the user acts. */
  warning?: string;
  /** Why it cannot be done, if it cannot. Asked before anything is changed. */
  whyNot?(run: Run): Promise<string | undefined>;
  /** Makes the new secret valid beside the old one. */
  introduce?(run: Run): Promise<unknown>;
  /** Moves over whatever still uses the old one. */
  switchOver?(run: Run): Promise<unknown>;
  /** Has the old one refused. */
  withdraw?(run: Run): Promise<unknown>;
  /** Revokes what was in use until the restarts of the last stage. */
  finish?(run: Run): Promise<unknown>;
}

export type Rotations = Partial<Record<RotationKind, Rotation>>;

export function removalStep(
  target: string,
  action: string,
  kind: string,
  name: string,
  perform: () => Promise<unknown>,
): RemovalStep {
  return { changes: [{ target, action, kind, name }], perform };
}
