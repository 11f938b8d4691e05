// Which broker may go. Each is a function of what was observed, and asks nobody.
import { quorumOf } from '../../../engine/quorum-rules.ts';
import { listed, some } from '../../../text/words.ts';

const MOST_NAMED = 5;

export interface Queue {
  name: string;
  vhost: string;
  durable: boolean;
  node?: string;
  /** The nodes with a replica. A classic queue has none. */
  members?: string[];
}

export interface Refusal {
  reason: string;
  cure: string;
}

/** The durable queues that could not go on without a node. */
export function strandedQueues(queues: Queue[], node: string): string[] {
  return queues
    .filter(({ durable, node: home, members = [home] }) => {
      return durable && members.includes(node) && members.length - 1 < quorumOf(members.length);
    })
    .map(({ name, vhost }) => `${name} in ${vhost}`);
}

/** What the job alone tells. `staying` are the other brokers' hosts. */
export function refusalByJob(observed: {
  staying: string[];
  isAlive: boolean;
  isChanging: boolean;
}): Refusal | undefined {
  const { staying, isAlive, isChanging } = observed;
  if (staying.length < quorumOf(staying.length + 1)) {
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
    reason: `these queues would be lost with it: ${some(stranded, MOST_NAMED)}`,
    cure: 'Give a quorum queue or a stream three replicas. A classic queue cannot move: empty it and delete it.',
  };
}
