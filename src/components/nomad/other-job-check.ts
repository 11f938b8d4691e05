import type { Check, Finding } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import { complaintOf } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import { vaultApi } from '../vault/client.ts';
import { type AgentSelf, nomadApi } from './client.ts';
import { jobNamespace, usesWorkloadIdentity } from './names.ts';
import { nomadFeatures } from './versions.ts';
import { VAULT_MOUNT } from './workload-identity.ts';

interface Role {
  token_policies: string[];
  bound_claims: Record<string, unknown> | null;
}

/** Only Nomad can sign an identity, and only for a task that it runs. So the roles are read instead of tried. */
async function openRoles(run: Run, job: string, policy: string): Promise<Finding | undefined> {
  const vault = await vaultApi(run);
  const open = await run.onEach(await vault.list(`auth/${VAULT_MOUNT}/role`), async (name) => {
    const role = await vault.read<Role>(`auth/${VAULT_MOUNT}/role/${name}`);
    const isBound =
      role?.bound_claims?.['nomad_job_id'] === job && role.bound_claims['nomad_namespace'] === jobNamespace(run.config);
    return role?.token_policies.includes(policy) && !isBound ? [name] : [];
  });
  const cure = `Take the policy ${policy} out of it, or bind it to the job ${job} and its namespace.`;
  return open.flat().length > 0 ? { was: `let in by Vault's role ${listed(open.flat())}`, cure } : undefined;
}

/** Asks Nomad to plan, and so not to run, a job that wants the policy and shows no Vault token. */
async function admitsAnyJob(run: Run, policy: string): Promise<boolean> {
  const api = await nomadApi(run);
  if (!nomadFeatures(run.config.nomad?.version ?? '').plansCheckVault) {
    return (await api.get<AgentSelf>('/v1/agent/self')).config.Vault?.AllowUnauthenticated !== false;
  }
  const task = { Name: 'other', Driver: 'docker', Config: { image: 'none' }, Vault: { Policies: [policy] } };
  const Job = {
    ID: 'warrenctl-verify',
    Datacenters: [run.config.datacenter],
    TaskGroups: [{ Name: 'other', Tasks: [task] }],
  };
  const request = {
    method: 'POST',
    path: `/v1/job/${Job.ID}/plan?namespace=${jobNamespace(run.config)}`,
    body: { Job },
  };
  const response = await api.send(request);
  if (response.status !== 200 && !/missing Vault token/i.test(complaintOf(response)))
    throw api.refusal(request, response);
  return response.status === 200;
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
