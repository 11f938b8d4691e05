// Where warrenctl cannot reach a host's Docker, a small job has Nomad pull the image, and holds it there.
import { randomUUID } from 'node:crypto';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { NOMAD_SAYS } from '../../../programs/nomad/messages.ts';
import { listed } from '../../../text/words.ts';
import { nomadOf } from '../../nomad/client.ts';
import { jobNamespace } from '../../nomad/names.ts';
import { JOB } from '../names.ts';

const TASK = 'pull';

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
  const nomad = nomadOf(run);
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
  const parsed = await nomad.parse(JobHCL);
  run.onClose(() => nomad.stopJob(job, { purges: true }));
  const evaluation = await nomad.submit(parsed);

  async function look(): Promise<string[]> {
    const allocations = (await nomad.isEvaluated(evaluation)) && (await nomad.allocations(job));
    if (!allocations) throw new Unavailable('Nomad has not placed the job.');
    const failed = allocations.find(({ ClientStatus }) => ClientStatus === 'failed');
    if (failed) {
      const events = failed.TaskStates?.[TASK]?.Events ?? [];
      const said = (events.find(({ Type }) => NOMAD_SAYS.driverFailureEvent.test(Type)) ?? events.at(-1))
        ?.DisplayMessage;
      throw new Failure(
        `${failed.NodeName}: Nomad cannot pull the image ${image} (${said}).`,
        "No broker was stopped for it. Check rabbitmq.image, and the client's way to its registry.",
      );
    }
    const pulling = allocations.find(({ ClientStatus }) => ClientStatus === 'pending');
    if (pulling) throw new Unavailable(`${pulling.NodeName} is not done.`);
    return hosts.filter((host) => !allocations.some(({ NodeName }) => NodeName === host));
  }
  return run.waitFor(`Nomad to pull ${image} on ${listed(hosts)}`, look, { limit: 'long' });
}
