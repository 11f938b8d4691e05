import { ifAvailable } from '../../../async.ts';
import { FORCE } from '../../../engine/observe.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { compareVersions, seriesOf } from '../../../version.ts';
import { management } from '../cluster/management.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { forbiddenUpgrade, patchDowngrade, taggedVersion } from '../versions.ts';

/** A change of the brokers' version. */
export interface Upgrade {
  /** Such as "from 4.2.9 to 4.3.5". */
  note: string;
  isNewSeries: boolean;
}

/** Refuses a change from `image` that RabbitMQ forbids, and any step back. Undefined where the version stays. */
export async function checkUpgrade(
  run: Run,
  rabbitmq: RabbitmqConfig,
  image = rabbitmq.image,
): Promise<Upgrade | undefined> {
  if (image === rabbitmq.image) return undefined;
  const wanted = rabbitmq.version ?? taggedVersion(rabbitmq.image);
  if (!wanted?.includes('.')) {
    throw new Failure(
      `The tag of ${rabbitmq.image} does not tell its version, so the upgrade cannot be checked.`,
      'Set rabbitmq.version.',
    );
  }
  const running = (await ifAvailable(management(run).version())) ?? taggedVersion(image);
  if (!running?.includes('.')) {
    if (run.forcesVersion) return undefined;
    throw new Failure(
      `No broker answers, and the tag of ${image} does not tell its version, so the upgrade cannot be checked.`,
      `Nothing was changed. Set rabbitmq.image to ${image} until the brokers run. ${FORCE}`,
    );
  }
  const reason = run.forcesVersion ? undefined : (forbiddenUpgrade(running, wanted) ?? patchDowngrade(running, wanted));
  if (reason)
    throw new Failure(
      `${reason}.`,
      `Nothing was changed. Set rabbitmq.image to ${image}, or to a release that it can go to. ${FORCE}`,
    );
  if (compareVersions(running, wanted) === 0) return undefined;
  return { note: `from ${running} to ${wanted}`, isNewSeries: seriesOf(running) !== seriesOf(wanted) };
}

/** A new series refuses to start on data whose stable feature flags are not all on. */
export async function enableFeatureFlags(run: Run): Promise<void> {
  const flags = await management(run).featureFlags();
  for (const { name } of flags.filter(({ state, stability }) => state === 'disabled' && stability !== 'experimental')) {
    run.progress.step('rabbitmq', `RabbitMQ: enable feature flag ${name}`);
    await management(run).enableFeatureFlag(name);
  }
}
