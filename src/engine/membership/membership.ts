import type { Cause } from '../loop/decision.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Host, Stack } from '../stack.ts';
import type { Loss } from './fates.ts';
import type { Roster } from './roster.ts';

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
