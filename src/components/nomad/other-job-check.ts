import type { Check, Finding } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { Refused } from '../../net/api.ts';
import { NOMAD_SAYS } from '../../programs/nomad/messages.ts';
import { listed } from '../../text/words.ts';
import { vaultApi } from '../vault/client.ts';
import { nomadOf } from './client.ts';
import { jobNamespace, usesWorkloadIdentity } from './names.ts';
import { nomadFeatures } from './versions.ts';
import { VAULT_MOUNT } from './workload-identity.ts';

/** Only Nomad can sign an identity, and only for a task that it runs. So the roles are read instead of tried. */
async function openRoles(run: Run, job: string, policy: string): Promise<Finding | undefined> {
  const vault = await vaultApi(run);
  const open = await run.onEach(await vault.list(`auth/${VAULT_MOUNT}/role`), async (name) => {
    const role = await vault.jwtRole(VAULT_MOUNT, name);
    const isBound =
      role?.bound_claims?.['nomad_job_id'] === job && role.bound_claims['nomad_namespace'] === jobNamespace(run.config);
    return role?.token_policies.includes(policy) && !isBound ? [name] : [];
  });
  const cure = `Take the policy ${policy} out of it, or bind it to the job ${job} and its namespace.`;
  return open.flat().length > 0 ? { was: `let in by Vault's role ${listed(open.flat())}`, cure } : undefined;
}

/** Asks Nomad to plan, and so not to run, a job that wants the policy and shows no Vault token. */
async function admitsAnyJob(run: Run, policy: string): Promise<boolean> {
  const nomad = nomadOf(run);
  if (!nomadFeatures(run.config.nomad?.version ?? '').plansCheckVault)
    return (await nomad.self()).config.Vault?.AllowUnauthenticated !== false;
  const task = { Name: 'other', Driver: 'docker', Config: { image: 'none' }, Vault: { Policies: [policy] } };
  const ID = 'warrenctl-verify';
  try {
    await nomad.plan(ID, { ID, Datacenters: [run.config.datacenter], TaskGroups: [{ Name: 'other', Tasks: [task] }] });
    return true;
  } catch (error) {
    if (error instanceof Refused && NOMAD_SAYS.noVaultToken.test(error.message)) return false;
    throw error;
  }
}

/** No job but `job` can come by a Vault token with `policy`. */
export function otherJobCheck(job: string, policy: string): Check {
  return {
    id: `${job}.other-jobs`,
    subject: job,
    should: "another job should be refused the brokers' secrets",
    async probe(run) {
      if (usesWorkloadIdentity(run.config)) return openRoles(run, job, policy);
      if (!(await admitsAnyJob(run, policy))) return undefined;
      const cure = "Set allow_unauthenticated = false in the vault block of Nomad's servers.";
      // How an external Nomad admits jobs is its operator's choice.
      return { was: `free to ask for the policy ${policy}`, cure, warning: run.config.nomad?.external !== undefined };
    },
  };
}
