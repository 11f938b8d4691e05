import { consulEnvironment } from '../../components/consul/operator.ts';
import { nomadEnvironment } from '../../components/nomad/operator.ts';
import { vaultEnvironment } from '../../components/vault/environment.ts';
import type { ByComponent } from '../../config/components.ts';
import type { Environment } from '../../engine/lifecycle/parts.ts';
import { Run } from '../../engine/run.ts';

export const ENVIRONMENTS: ByComponent<(run: Run) => Promise<Environment>> = {
  consul: consulEnvironment,
  vault: vaultEnvironment,
  nomad: nomadEnvironment,
};
