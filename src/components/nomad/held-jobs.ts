// The users' jobs in a restored Nomad. Nomad forgets a stopped job within hours, so the state keeps each.
import { heldOf, holdBack } from '../../engine/lifecycle/restore-marks.ts';
import type { Holding } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import type { NomadJob } from '../../programs/nomad/shapes.ts';
import { SEAL_KEYS } from '../vault/names.ts';
import { isOwnJob, nomadOf } from './client.ts';
import { usesWorkloadIdentity } from './names.ts';

/** The jobs that warrenctl did not make, and that run or are waiting to. */
export async function othersJobs(run: Run): Promise<NomadJob[]> {
  const nomad = nomadOf(run);
  const stubs = (await nomad.in('*').jobs()).filter(({ Status }) => Status !== 'dead');
  const jobs = await run.onEach(stubs, ({ ID, Namespace }) => nomad.in(Namespace).job(ID));
  return jobs.flatMap((job) => (job && !isOwnJob(job) ? [job] : []));
}

/** No client may be ready yet. A periodic or parameterized job starts new children by itself, so those are only stopped. */
export async function holdJobs(run: Run): Promise<void> {
  // Until it is stopped, a periodic job may start a child.
  for (let jobs = await othersJobs(run); jobs.some(({ Stop }) => !Stop); jobs = await othersJobs(run)) {
    const live = jobs.filter(({ Stop }) => !Stop);
    for (const job of live.filter(({ ParentID }) => !ParentID))
      holdBack(run.state, 'job', [job.Namespace, job.ID], job);
    await run.state.save();
    await run.onEach(live, ({ ID, Namespace }) => nomadOf(run).in(Namespace).stopJob(ID));
  }
}

export const heldJobs: Holding = {
  list: ({ state }) =>
    heldOf<NomadJob>(state, 'job').map(({ ID, Namespace }) => ({
      kind: 'job',
      name: Namespace === 'default' ? ID : `${ID} in ${Namespace}`,
    })),
  async release(run) {
    // Before workload identity, whoever submits a job shows a token that has its policies.
    const VaultToken = usesWorkloadIdentity(run.config)
      ? undefined
      : (run.state.get(SEAL_KEYS.root) ?? process.env['VAULT_TOKEN']);
    await run.onEach(heldOf<NomadJob>(run.state, 'job'), (job) =>
      run.waitFor(`Nomad to take the job ${job.ID}`, async () => {
        const nomad = nomadOf(run).in(job.Namespace);
        // One that has been submitted since is newer.
        if ((await nomad.job(job.ID))?.Stop !== false) await nomad.submit({ ...job, VaultToken });
      }),
    );
  },
};
