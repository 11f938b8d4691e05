import { type Component, isHostPhase } from './component.ts';

/** A component with what the others add to it. That is how a later one gets something made without being imported. */
export function withAdditions(component: Component, others: Component[]): Component {
  const additions = others.flatMap(({ addsTo }) => addsTo?.[component.name] ?? []);
  if (additions.length === 0) return component;
  return {
    ...component,
    phases(stack) {
      const phases = component.phases(stack);
      const first = phases.find((phase) => !isHostPhase(phase));
      return phases.map((phase) =>
        phase === first && !isHostPhase(phase)
          ? { ...phase, resources: [...phase.resources, ...additions.flatMap(({ resources }) => resources(stack))] }
          : phase,
      );
    },
    checks: (stack) => [...additions, component].flatMap((each) => each.checks?.(stack) ?? []),
    discover: async (run) =>
      Object.assign({}, ...(await Promise.all([component, ...additions].map((each) => each.discover?.(run))))),
  };
}
