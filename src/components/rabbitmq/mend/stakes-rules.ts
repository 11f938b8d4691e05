// What the rebuild of a broker would change, and whether it could lose messages. Each is a function of what was observed.
import type { Cause } from '../../../engine/loop/decision.ts';
import type { Change } from '../../../engine/resources.ts';
import { listed, some } from '../../../text/words.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import type { Cluster, Look } from './cluster-rules.ts';

/** Each queue's messages. Null for one that does not tell. */
type Counts = (number | null)[];

export interface Stakes {
  /** The durable queues that only this broker holds. */
  alone: string[];
  /** For a broker in another cluster: what the right one holds, and what its own does. */
  split?: { kept: Counts; other: Counts };
}

export interface Rebuild {
  why: string;
  /** It has no data and does not run, so it only has to be taken off the cluster's lists. */
  isEmpty?: boolean;
  /** It runs in another cluster. */
  isSplit?: boolean;
  /** Nothing shows that the cluster has all that this data holds. */
  isUnproven?: boolean;
}

type Risk = Pick<Cause, 'message' | 'cure'>;

function holding(counts: Counts): string {
  const total = counts.reduce<number>((sum, count) => sum + (count ?? 0), 0);
  const messages = `${counts.includes(null) ? 'at least ' : ''}${total} ${total === 1 ? 'message' : 'messages'}`;
  return `${messages} in ${counts.length} ${counts.length === 1 ? 'queue' : 'queues'}`;
}

/** Both sides of a split and what each holds, and the risk unless the other side is known to be empty. */
export function weighSplit(
  { side }: Cluster,
  host: string,
  { kept, other }: NonNullable<Stakes['split']>,
): { note: string; risk?: Risk } {
  const names = listed(side.map(({ name }) => name).toSorted());
  const note = `the brokers have split: the side of ${names} holds ${holding(kept)}, and that of ${host} holds ${holding(other)}`;
  const cure = `Neither side was changed. Take the messages out of ${host} through its management API, and run again. Or give them up with \`warrenctl recover rabbitmq\`.`;
  return { note, risk: other.every((count) => count === 0) ? undefined : { message: `T${note.slice(1)}.`, cure } };
}

function doubtAbout({ data }: Look, { isUnproven, isSplit }: Rebuild, stakes: Stakes | undefined): string | undefined {
  if (!stakes || (isSplit && !stakes.split)) return 'it is not known what it holds';
  // What was on a disk that is empty now is lost already.
  if (data === 'none' || isSplit) return undefined;
  if (stakes.alone.length > 0) return `it alone holds ${some(stakes.alone)}`;
  return isUnproven ? 'nothing shows that the others hold all that it does' : undefined;
}

/** With a risk, only `recover` may rebuild it. */
export function weigh(
  cluster: Cluster,
  look: Look,
  rebuild: Rebuild,
  stakes?: Stakes,
): { changes: Change[]; risk?: Risk } {
  const { name, node } = look;
  const split = stakes?.split && weighSplit(cluster, name, stakes.split);
  const doubt = doubtAbout(look, rebuild, stakes);
  const cure = 'It was left as it is. `warrenctl recover rabbitmq` sets its data aside, and has it join anew.';
  const risk = doubt
    ? { message: `${name}: the broker needs a rebuild, since ${rebuild.why}. But ${doubt}.`, cure }
    : split?.risk;
  const note = `${split?.note ?? rebuild.why}; what is left is set aside in ${BROKER_DATA}`;
  const target = 'rabbitmq';
  const changes: Change[] = [];
  if (!rebuild.isEmpty)
    changes.push({ target: name, action: 'rebuild', kind: 'broker', name, note, irreversible: risk && true });
  if (cluster.members.includes(node))
    changes.push({
      target,
      action: 'remove',
      kind: 'member',
      name,
      note: 'stale; it joins anew, and gets its replicas back',
    });
  for (const queue of stakes?.alone ?? [])
    changes.push({
      target,
      action: 'lose',
      kind: 'queue',
      name: queue,
      note: `only ${name} held it`,
      irreversible: true,
    });
  return { changes, risk };
}
