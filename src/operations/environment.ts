import { consulEnvironment } from '../components/consul/operator.ts';
import type { ByComponent } from '../config/components.ts';
import { nomadEnvironment } from '../components/nomad/operator.ts';
import { vaultEnvironment } from '../components/vault/environment.ts';
import type { Environment } from '../engine/lifecycle/parts.ts';
import { Run } from '../engine/run.ts';
import type { Project } from '../project/project.ts';
import { type Scope, withRun } from './session/index.ts';

const ENVIRONMENTS: ByComponent<(run: Run) => Promise<Environment>> = {
  consul: consulEnvironment,
  vault: vaultEnvironment,
  nomad: nomadEnvironment,
};

/** The variables that point each component's stock command at it. */
export function environment(project: Project, scope: Scope = {}): Promise<Environment> {
  return withRun(project, scope, { lenient: true }, async (run, components) => {
    const all: Environment = { variables: {}, problems: [] };
    for (const component of components) {
      const own = await ENVIRONMENTS[component.name]?.(run);
      Object.assign(all.variables, own?.variables);
      all.problems.push(...(own?.problems ?? []));
    }
    return all;
  });
}
