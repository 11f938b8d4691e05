import { during } from '../engine/progress.ts';
import type { Change } from '../engine/resources.ts';
import { type CheckResult, verifyComponents } from '../engine/verify.ts';
import { planRecovery, withGone } from '../recovery/steps.ts';
import type { Project } from './project.ts';
import { type ClusterScope, type Confirm, confirmed, type Scope, withRun } from './session.ts';

export interface RecoverOptions extends Pick<Scope, 'components'>, ClusterScope {
  confirm?: Confirm;
  /** The hosts that will never run again. They are taken out of the cluster, and the checks are left to the next apply. */
  gone?: string[];
}

/** Rebuilds each lost quorum from the servers that are left. With none lost, it changes nothing. */
export function recover(
  project: Project,
  { components: names, progress, timeout, confirm, gone = [] }: RecoverOptions = {},
): Promise<{ changes: Change[]; checks: CheckResult[] }> {
  return withRun(
    project,
    { components: names, progress, timeout },
    { lenient: true, saves: true, locks: true, changes: {}, adjust: (config, state) => withGone(config, state, gone) },
    async (run, components) => {
      const plan = await during(run.progress, 'cluster', 'reading', () => planRecovery(run, components, gone));
      if (!plan) return { changes: [], checks: [] };
      await confirmed(plan.changes, confirm);
      const changes = await plan.perform();
      const checks = gone.length > 0 ? [] : await verifyComponents(run, components, { patience: 'usual' });
      return { changes, checks };
    },
  );
}
