import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import { leaveOut, planRemoval } from '../removal/steps.ts';
import type { Project } from './project.ts';
import { type ClusterScope, type Confirm, confirmed, withRun } from './session.ts';
import { requireNoneLeftOut } from './session/left-out.ts';

export interface RemoveOptions extends ClusterScope {
  confirm?: Confirm;
  /** Removes that host's data too. */
  purge?: boolean;
}

/** Takes a host out of the cluster. `wasReached` is false for a dead one, whose disk is left as it was. */
export function remove(
  project: Project,
  host: string,
  { progress, timeout, confirm, purge = false }: RemoveOptions = {},
): Promise<{ changes: Change[]; wasReached: boolean }> {
  return withRun(
    project,
    { progress, timeout },
    { lenient: true, saves: true, locks: true, changes: {} },
    async (run) => {
      requireNoneLeftOut(run);
      const wasReached = run.stack.hosts.some(({ name }) => name === host);
      const steps = await during(run.progress, host, 'reading', () => planRemoval(run, host, purge));
      const changes = steps.flatMap((step) => step.changes);
      await confirmed(changes, confirm);
      leaveOut(run, host);
      for (const step of steps) {
        const [first] = step.changes;
        const title = first ? `${first.action} ${first.kind} ${first.name}` : 'waiting for the cluster to settle';
        await during(run.progress, host, title, step.perform);
      }
      return { changes, wasReached };
    },
  );
}
