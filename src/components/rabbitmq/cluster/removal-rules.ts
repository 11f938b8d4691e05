// Which broker may go. Each is a function of what was observed, and asks nobody.
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { PlacedQueue } from '../../../programs/rabbitmq/shapes.ts';
import { listed, some } from '../../../text/words.ts';

export interface Refusal {
  reason: string;
  cure: string;
}

/** Whether so many brokers, or replicas, are still a majority without one of them. */
export function outlivesOne(count: number): boolean {
  return count - 1 >= quorumOf(count);
}

/** The durable queues that could not go on without a node. */
export function strandedQueues(queues: PlacedQueue[], node: string): string[] {
  return queues
    .filter(
      ({ durable, node: home, members = [home] }) => durable && members.includes(node) && !outlivesOne(members.length),
    )
    .map(({ name, vhost }) => `${name} in ${vhost}`);
}

/** What the job alone tells. `staying` are the other brokers' hosts. */
export function refusalByJob(observed: {
  staying: string[];
  isAlive: boolean;
  isChanging: boolean;
}): Refusal | undefined {
  const { staying, isAlive, isChanging } = observed;
  if (!outlivesOne(staying.length + 1)) {
    const cure = 'Grow the cluster to three first.';
    return { reason: 'the others would be no majority of the cluster', cure };
  }
  if (isAlive && isChanging)
    return { reason: 'a change of the brokers is under way', cure: 'Finish it with `warrenctl apply rabbitmq`.' };
  return undefined;
}

/** What the other brokers tell. The queues of a dead one are lost already, and so are no reason to keep it. */
export function refusalByCluster(observed: {
  down: string[];
  stranded: string[];
  isAlive: boolean;
}): Refusal | undefined {
  const { down, stranded, isAlive } = observed;
  if (down.length > 0)
    return { reason: `the cluster is also without ${listed(down)}`, cure: 'Bring back what is down.' };
  if (!isAlive || stranded.length === 0) return undefined;
  return {
    reason: `these queues would be lost with it: ${some(stranded, 5)}`,
    cure: 'Give a quorum queue or a stream three replicas. A classic queue cannot move: empty it and delete it.',
  };
}
