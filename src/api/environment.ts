import type { Environment } from '../engine/life.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

/** The variables that point each component's stock command at it. */
export function environment(project: Project, scope: Scope = {}): Promise<Environment> {
  return withRun(project, scope, { lenient: true }, async (run, components) => {
    const all: Environment = { variables: {}, problems: [] };
    for (const component of components) {
      const own = await component.environment?.(run);
      Object.assign(all.variables, own?.variables);
      all.problems.push(...(own?.problems ?? []));
    }
    return all;
  });
}
