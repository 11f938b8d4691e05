import { onFailure } from '../../../async.ts';
import { manages } from '../../../config/rule.ts';
import { describePending } from '../../../engine/plan.ts';
import type { ApiResource, Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { type JobResource, type JobWork, offlineIntent } from './job.ts';
import { JOB } from '../names.ts';
import { isRunning, liveAllocations } from '../job/read.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { formerLoginResource, loginResource } from '../image/login.ts';
import { isKeptOnHosts, supplyImage } from '../image/supply.ts';

export const IMAGE_KIND = 'Docker image';

/** Nomad pulls again what a host has lost, unless only warrenctl can bring it. */
async function mayBeLost(run: Run, { rabbitmq, placement }: JobWork): Promise<boolean> {
  return (
    isKeptOnHosts(run.config, rabbitmq, placement) &&
    (await liveAllocations(run)).filter(isRunning).length < placement.count
  );
}

/** The image on the brokers' hosts. It asks no host unless the job is to change. */
function imageResource(section: RabbitmqConfig, job: JobResource): ApiResource {
  return {
    kind: IMAGE_KIND,
    // Where the file names no image, it may be the default or the one that the brokers run.
    name: section.defaultImage ? JOB : section.image,
    async observe(run) {
      const work = await job.preview(run);
      if (!work.pending && !(await mayBeLost(run, work))) return undefined;
      const pending = await supplyImage(run, work.rabbitmq, work.placement, work.job?.Stop === false);
      return (
        pending && {
          ...pending,
          note: section.defaultImage ? `${work.rabbitmq.image} ${pending.note}` : pending.note,
          perform() {
            job.forget();
            return pending.perform();
          },
        }
      );
    },
  };
}

/** In a first install the image is fetched while the rest is set up. What goes wrong here is left to the resource above. */
export function earlyImage(section: RabbitmqConfig): ApiResource {
  return {
    kind: IMAGE_KIND,
    name: section.defaultImage ? JOB : section.image,
    followsUp: true,
    isMend: true,
    async observe(run) {
      if (!run.isFirstInstall || !manages(run.config, 'nomad') || section.registry_login) return undefined;
      const { rabbitmq, placement } = await offlineIntent(run, section);
      const pending = await supplyImage(run, rabbitmq, placement, false);
      if (!pending) return undefined;
      const changes: Change[] = await describePending('rabbitmq', this, pending);
      const perform = (): Promise<unknown> => onFailure(pending.perform(), () => changes.pop());
      return { ...pending, changes, perform };
    },
  };
}

/** The job's resource, between those that its image needs before it and after it. A mend needs the image too. */
export function withImage(stack: Stack, section: RabbitmqConfig, mend: ApiResource, job: JobResource): ApiResource[] {
  const observe: ApiResource['observe'] = async (run) => {
    const pending = await mend.observe(run);
    return pending && { ...pending, perform: () => pending.perform().finally(() => job.forget()) };
  };
  const own = [imageResource(section, job), { ...mend, observe }, job];
  return section.registry_login ? [loginResource(stack, section), ...own] : [...own, formerLoginResource(stack)];
}
