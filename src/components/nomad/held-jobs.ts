// The users' jobs in a restored Nomad. Nomad forgets a stopped job within hours, so the state keeps each.
import { heldOf, holdBack } from '../../backup/hold.ts';
import { onceReady } from '../../backup/steps.ts';
import type { Holding } from '../../engine/life.ts';
import type { Run } from '../../engine/run.ts';
import { SEAL_KEYS } from '../vault/names.ts';
import { isOwnJob, nomadApi, type WithMeta } from './client.ts';
import { usesWorkloadIdentity } from './names.ts';

interface Job extends WithMeta {
  ID: string;
  Namespace: string;
  ParentID: string;
  Status: string;
  Stop: boolean;
}

const pathOf = ({ ID, Namespace }: Job): string => `/v1/job/${encodeURIComponent(ID)}?namespace=${Namespace}`;

/** The jobs that warrenctl did not make, and that run or are waiting to. */
export async function othersJobs(run: Run): Promise<Job[]> {
  const api = await nomadApi(run);
  const stubs = (await api.get<Job[]>('/v1/jobs?namespace=*')).filter(({ Status }) => Status !== 'dead');
  const jobs = await run.onEach(stubs, (stub) => api.find<Job>(pathOf(stub)));
  return jobs.flatMap((job) => (job && !isOwnJob(job) ? [job] : []));
}

/** No client may be ready yet. A periodic or parameterized job starts new children by itself, so those are only stopped. */
export async function holdJobs(run: Run): Promise<void> {
  const api = await nomadApi(run);
  // Until it is stopped, a periodic job may start a child.
  for (let jobs = await othersJobs(run); jobs.some(({ Stop }) => !Stop); jobs = await othersJobs(run)) {
    const live = jobs.filter(({ Stop }) => !Stop);
    for (const job of live.filter(({ ParentID }) => !ParentID))
      holdBack(run.state, 'job', [job.Namespace, job.ID], job);
    await run.state.save();
    await run.onEach(live, (job) => api.call('DELETE', pathOf(job)));
  }
}

export const heldJobs: Holding = {
  list: ({ state }) =>
    heldOf<Job>(state, 'job').map(({ ID, Namespace }) => ({
      kind: 'job',
      name: Namespace === 'default' ? ID : `${ID} in ${Namespace}`,
    })),
  async release(run) {
    // Before workload identity, whoever submits a job shows a token that has its policies.
    const VaultToken = usesWorkloadIdentity(run.config)
      ? undefined
      : (run.state.get(SEAL_KEYS.root) ?? process.env['VAULT_TOKEN']);
    await run.onEach(heldOf<Job>(run.state, 'job'), (job) =>
      onceReady(`Nomad to take the job ${job.ID}`, async () => {
        const api = await nomadApi(run);
        // One that has been submitted since is newer.
        if ((await api.find<Job>(pathOf(job)))?.Stop !== false)
          await api.call('POST', pathOf(job), { Job: { ...job, VaultToken } });
      }),
    );
  },
};
