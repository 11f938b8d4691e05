// Run in a lab's folder and network: applies and checks, on its real Vault and Consul, what Nomad 1.7 and later need.
// No such Nomad is at hand, so this leaves out the parts of `apply` that talk to it.
import { load } from '../../src/api/project.ts';
import { withRun } from '../../src/api/session.ts';
import { otherJobCheck } from '../../src/components/nomad/other-job-check.ts';
import { consulIdentityResources, vaultIdentityResources } from '../../src/components/nomad/workload-identity.ts';
import { accessResources } from '../../src/components/rabbitmq/index.ts';
import { applySteps } from '../../src/engine/apply.ts';
import { planSteps } from '../../src/engine/plan.ts';
import { verifyComponents } from '../../src/engine/verify.ts';

const resourcesOf = (stack) => [
  ...vaultIdentityResources(stack),
  ...consulIdentityResources(stack),
  ...accessResources(stack),
];
// Under Nomad's name, the plan would want Nomad's port free, on which the test serves the signing key.
const identity = {
  name: 'vault',
  phases: (stack) => [{ title: 'Identity', resources: resourcesOf(stack) }],
  checks: () => [otherJobCheck('rabbitmq', 'rabbitmq')],
};

const result = await withRun(
  await load(['warren.yaml', 'overlay.json']),
  { components: ['vault'] },
  {},
  async (run) => ({
    changes: await applySteps(run, await planSteps(run, [identity])),
    checks: await verifyComponents(run, [identity]),
  }),
);
console.log(JSON.stringify(result));
