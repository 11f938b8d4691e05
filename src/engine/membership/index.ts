import { manages } from '../../config/rule.ts';
import { type Component, isHostPhase } from '../component.ts';
import type { Run } from '../run.ts';
import { Memory } from './memory.ts';
import { membership, membershipAfter, rescue } from './mend.ts';

/** The component, with its members planned and mended as its rosters describe them. */
export function withMembership(component: Component): Component {
  const { name, quorum: cluster, members } = component;
  if (!cluster || !members?.rosters) return component;
  const agents = { name, cluster, rosters: members.rosters };
  const title = `${cluster.program} members`;
  return {
    ...component,
    phases(stack) {
      const phases = component.phases(stack);
      if (!manages(stack.config, name)) return phases;
      const memory = new Memory();
      return [
        { title, isFirst: true, resources: [membership(agents, memory)] },
        ...phases.map((phase) =>
          isHostPhase(phase) ? { ...phase, rescue: (run: Run) => rescue(run, agents, memory) } : phase,
        ),
        { title, resources: [membershipAfter(agents, memory)] },
      ];
    },
  };
}
