// What is done about one survey of the brokers.
import type { Cause } from '../../../engine/diagnosis/rules.ts';
import { QuorumLost } from '../../../engine/membership/loss.ts';
import type { Change, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { causesIn } from './causes.ts';
import { evaluate } from './control.ts';
import { deleteKey, readKey, writeKey } from './key.ts';
import { lossIn, recordBrokers, recordedBrokers } from './loss.ts';
import { firstToStart, isVoid, type Look } from './rules.ts';
import { type Survey, surveyBrokers } from './survey.ts';
import { treat, type Treatment, weigh } from './treat.ts';

export function treatmentsIn(run: Run, { cluster, remedies }: Survey): Promise<Treatment[]> {
  return Promise.all(cluster ? remedies.map((remedy) => weigh(run, cluster, remedy)) : []);
}

export async function treatAll(
  run: Run,
  { cluster, recorded }: Survey,
  treatments: Treatment[],
  mayLose = false,
): Promise<void> {
  if (!cluster) return;
  // Brokers from before the guard have written none, and one that gets the guard must know where it belongs.
  if (!recorded) await writeKey(run, cluster.members);
  for (const treatment of treatments) {
    const [first] = treatment.changes;
    run.progress.step('rabbitmq', `RabbitMQ: ${first?.action} ${first?.kind} ${first?.name}`);
    await treat(run, cluster, treatment, mayLose);
  }
}

function startFirst(run: Run, { name }: Look): Pending {
  const note = 'it waits for a broker whose data is gone';
  const changes = [{ target: name, action: 'start', kind: 'broker', name, note }];
  return { action: 'mend', changes, perform: async () => void (await evaluate(run, name, 'load-tables')) };
}

/** What `apply` may do about a survey. Throws where that could lose messages. */
export async function mendFor(run: Run, survey: Survey): Promise<Pending | undefined> {
  const { looks, recorded, cluster } = survey;
  if (isVoid(looks, recorded)) {
    const note = 'no broker has data, so they start a new, empty cluster';
    const perform = (): Promise<void> => deleteKey(run).then(() => recordBrokers(run, []));
    return { action: 'reset', note, irreversible: true, perform };
  }
  const members = looks.filter(({ name, node }) => recorded?.includes(node) ?? recordedBrokers(run).includes(name));
  const loss = cluster ? undefined : lossIn(run, members);
  if (loss) throw new QuorumLost([loss]);
  const first = firstToStart(members);
  if (first) return startFirst(run, first);
  const treatments = await treatmentsIn(run, survey);
  const risk = treatments.find((each) => each.risk)?.risk;
  if (risk) throw risk;
  if (treatments.length === 0) return undefined;
  const changes = treatments.flatMap((each) => each.changes);
  return { action: 'mend', changes, perform: () => treatAll(run, survey, treatments) };
}

/** Mends what it finds, adds that to `made`, and gives what is still amiss. */
export async function mendBrokers(run: Run, hosts: string[], made: Change[] = []): Promise<Cause[]> {
  const survey = await surveyBrokers(run, hosts, await readKey(run));
  const mend = await mendFor(run, survey);
  await mend?.perform();
  made.push(...(mend?.changes ?? []));
  return causesIn(survey);
}
