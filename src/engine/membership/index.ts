import { manages } from '../../config/rule.ts';
import { type Component, isHostPhase } from '../component.ts';
import type { Run } from '../run.ts';
import { patternsOf } from './disk.ts';
import { raftLoss } from './loss.ts';
import { membership, membershipAfter, rescue, type Subject } from './mend.ts';
import { raftRecovery } from './recover-raft.ts';

/** The component, with its members planned, mended and recovered as its rosters describe them. */
export function withMembership(component: Component): Component {
  const { name, quorum: cluster, rosters } = component;
  if (!cluster || !rosters) return component;
  const subject: Subject = { name, cluster, rosters };
  const title = `${cluster.program} members`;
  return {
    ...component,
    dataFiles: [...new Set(rosters.flatMap(({ store }) => patternsOf(store)))],
    phases(stack) {
      const phases = component.phases(stack);
      if (!manages(stack.config, name)) return phases;
      return [
        { title, isFirst: true, resources: [membership(subject)] },
        ...phases.map((phase) =>
          isHostPhase(phase) ? { ...phase, rescue: (run: Run) => rescue(run, subject) } : phase,
        ),
        { title, resources: [membershipAfter(subject)] },
      ];
    },
    recovery: {
      loss: async (run) => (manages(run.config, name) ? raftLoss(run, name, cluster.program, rosters[0]) : undefined),
      steps: async (run, loss) => (loss ? [raftRecovery(run, subject, loss)] : []),
    },
  };
}
