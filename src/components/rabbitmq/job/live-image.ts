import type { Run } from '../../../engine/run.ts';
import { type Job, stableJob } from './read.ts';
import type { RabbitmqConfig } from '../schema.ts';

/** Nomad forgets a stopped job within hours, so the state too has the image that wrote the brokers' data. */
export const IMAGE_KEY = 'public/versions/rabbitmq-image';

export function imageOf(job: Job | undefined): string | undefined {
  const image = job?.TaskGroups[0]?.Tasks[0]?.Config?.image;
  return typeof image === 'string' ? image : undefined;
}

/** The section with the image that the brokers run, where the file names none. So a new default moves no cluster. */
export async function withLiveImage(run: Run, rabbitmq: RabbitmqConfig, job: Job | undefined): Promise<RabbitmqConfig> {
  if (rabbitmq.image !== rabbitmq.defaultImage || imageOf(job) === rabbitmq.image) return rabbitmq;
  // An image that never worked has written no data, and is not kept.
  const worked = job && (job.Stable ? job : await stableJob(run));
  return { ...rabbitmq, image: imageOf(worked) ?? run.state.get(IMAGE_KEY) ?? rabbitmq.image };
}
