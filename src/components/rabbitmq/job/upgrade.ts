import { ifAvailable } from '../../../async.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { type Broker, managementApi } from '../cluster/management.ts';
import { imageOf } from './live-image.ts';
import type { Job } from './read.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { forbiddenUpgrade, seriesOf, taggedVersion } from '../versions.ts';

export async function runningVersion(run: Run, brokers?: Broker[]): Promise<string> {
  return (
    await (
      await managementApi(run, brokers)
    ).get<{ rabbitmq_version: string }>('/api/overview?columns=rabbitmq_version')
  ).rabbitmq_version;
}

/** Refuses a change of image that RabbitMQ forbids, and says whether this one leads to a new series. */
export async function checkUpgrade(run: Run, rabbitmq: RabbitmqConfig, job: Job): Promise<boolean> {
  const image = imageOf(job) ?? '';
  if (image === rabbitmq.image) return false;
  const wanted = rabbitmq.version ?? taggedVersion(rabbitmq.image);
  if (!wanted?.includes('.')) {
    throw new Failure(
      `The tag of ${rabbitmq.image} does not tell its version, so the upgrade cannot be checked.`,
      'Set rabbitmq.version.',
    );
  }
  const running = (await ifAvailable(runningVersion(run))) ?? taggedVersion(image) ?? wanted;
  const reason = forbiddenUpgrade(running, wanted);
  if (reason) throw new Failure(`${reason}.`, 'Nothing was changed. Mend rabbitmq.image.');
  return seriesOf(running) !== seriesOf(wanted);
}

/** A new series refuses to start on data whose stable feature flags are not all on. */
export async function enableFeatureFlags(run: Run): Promise<void> {
  const api = await managementApi(run);
  const flags = await api.get<{ name: string; state: string; stability: string }[]>('/api/feature-flags');
  for (const { name } of flags.filter(({ state, stability }) => state === 'disabled' && stability !== 'experimental')) {
    run.progress.step('rabbitmq', `RabbitMQ: enable feature flag ${name}`);
    // A flag may have data to migrate.
    await api.demand({ method: 'PUT', path: `/api/feature-flags/${name}/enable`, body: {}, seconds: 600 });
  }
}
