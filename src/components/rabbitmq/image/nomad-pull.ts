// Where warrenctl cannot reach a host's Docker, a small job has Nomad pull the image, and holds it there.
import { randomUUID } from 'node:crypto';
import { waitFor } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { nomadApi } from '../../nomad/client.ts';
import { jobNamespace } from '../../nomad/names.ts';
import { JOB } from '../names.ts';
import { type Allocation, scoped } from '../job/read.ts';

const TASK = 'pull';
/** Nomad gives up on a pull after five minutes. */
const PULL_SECONDS = 360;

/** How long the image must stay: until the last broker has had its turn. */
export function holdSeconds(hosts: string[]): number {
  return 900 * (hosts.length + 1);
}

/** Throws if a pull fails. Gives the hosts on which Nomad had no room to try. */
export async function pullThroughNomad(
  run: Run,
  image: string,
  hosts: string[],
  datacenters: string[],
): Promise<string[]> {
  const api = await nomadApi(run);
  // Nomad does not run a batch job a second time.
  const job = `${JOB}-pull-${randomUUID().slice(0, 8)}`;
  const JobHCL = run.stack.render('rabbitmq/pull.nomad.hcl.hbs', {
    job,
    task: TASK,
    region: run.config.nomad?.region,
    namespace: jobNamespace(run.config),
    datacenters,
    count: hosts.length,
    hosts: hosts.join(','),
    image,
    seconds: String(holdSeconds(hosts)),
  });
  const Job = await api.call('POST', scoped(run, 'jobs/parse'), { JobHCL });
  run.onClose(() => api.call('DELETE', scoped(run, `job/${job}?purge=true`)));
  const { EvalID } = await api.call<{ EvalID: string }>('POST', scoped(run, 'jobs'), { Job });

  return waitFor(`Nomad to pull ${image} on ${listed(hosts)}`, PULL_SECONDS, async () => {
    if ((await api.find<{ Status: string }>(scoped(run, `evaluation/${EvalID}`)))?.Status !== 'complete') return false;
    const allocations = await api.get<Allocation[]>(scoped(run, `job/${job}/allocations`));
    const failed = allocations.find(({ ClientStatus }) => ClientStatus === 'failed');
    if (failed) {
      const events = failed.TaskStates?.[TASK]?.Events ?? [];
      const said = (events.find(({ Type }) => Type === 'Driver Failure') ?? events.at(-1))?.DisplayMessage;
      throw new Failure(
        `${failed.NodeName}: Nomad cannot pull the image ${image} (${said}).`,
        "No broker was stopped for it. Check rabbitmq.image, and the client's way to its registry.",
      );
    }
    if (allocations.some(({ ClientStatus }) => ClientStatus === 'pending')) return false;
    return hosts.filter((host) => !allocations.some(({ NodeName }) => NodeName === host));
  });
}
