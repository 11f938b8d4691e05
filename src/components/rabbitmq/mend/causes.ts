// Why a broker does not serve, as its host shows it.
import { manages } from '../../../config/rule.ts';
import { orNothing } from '../../../engine/diagnosis/causes.ts';
import type { Cause } from '../../../engine/diagnosis/rules.ts';
import { quorumOf } from '../../../engine/quorum-rules.ts';
import type { Run } from '../../../engine/run.ts';
import { listed } from '../../../text/words.ts';
import { BROKER_DATA } from '../../nomad/names.ts';
import { closedCauses, unplacedHosts } from '../job/closed-nodes.ts';
import { readJob } from '../job/read.ts';
import { dataFault, isUp, type Look } from './rules.ts';
import { type Survey, surveyToReport } from './survey.ts';

const APPLY = 'Run `warrenctl apply`.';

function troubleOf(look: Look, { looks, cluster, remedies }: Survey): [id: string, what: string, cure?: string] {
  const { data, view, failure, damage, age } = look;
  const remedy = remedies.find((each) => each.look === look);
  const others = listed(cluster?.side.map(({ name }) => name).toSorted() ?? []);
  if (remedy?.kind === 'merge') return ['cluster.split', `its broker is in another cluster than ${others}`];
  if (damage) return ['data.damaged', `the broker cannot read its data: ${damage}`];
  if (remedy?.kind === 'forget' || dataFault(look))
    return ['data.missing', `${data === 'none' ? 'the' : 'part of the'} data of the broker is gone`];
  if (remedy) return ['broker.stuck', `the broker is stuck: ${remedy.why}`];
  if (failure !== undefined)
    return [
      'service.failing',
      `the broker keeps failing: ${failure}`,
      `Fix what that names, and Nomad tries again by itself. If it names the broker's data, move ${BROKER_DATA}/mnesia aside on that host. ${APPLY}`,
    ];
  if (age === undefined) return ['service.stopped', 'no broker runs'];
  if (view?.isDrained)
    return ['broker.drained', 'the broker is in maintenance mode', 'Run `rabbitmq-upgrade revive` in it.'];
  const unreached = looks.filter(({ node }) => view?.members.includes(node) && !view.reached.includes(node));
  if (view && view.members.length > 0 && view.reached.length < quorumOf(view.members.length)) {
    const cure = 'Bring those back, or open ports 4369 and 25672 between the brokers.';
    return ['broker.cut-off', `the broker is cut off from ${listed(unreached.map(({ name }) => name))}`, cure];
  }
  if (data === 'none' && !look.isAlive) return ['broker.waiting', 'the broker has no data, and waits for its cluster'];
  return ['broker.starting', 'the broker takes no clients yet', 'Wait for it to start, or run `warrenctl apply`.'];
}

/** A host that does not answer has a cause of its own. */
export function causesIn(survey: Survey): Cause[] {
  return survey.looks
    .filter((look) => look.data !== 'unknown' && !isUp(look, survey.cluster))
    .map((look) => {
      const [id, what, cure = APPLY] = troubleOf(look, survey);
      return { id, host: look.name, component: 'rabbitmq', message: `${look.name}: ${what.replace(/\.$/, '')}.`, cure };
    });
}

/** Nomad may have been told not to run a broker. */
async function nomadsCauses(run: Run): Promise<Cause[]> {
  const job = await readJob(run);
  if (!job) return [];
  if (!job.Stop) return closedCauses(run, await unplacedHosts(run, job));
  return [{ id: 'job.stopped', component: 'rabbitmq', message: "The brokers' job is stopped in Nomad.", cure: APPLY }];
}

export async function brokerCauses(run: Run): Promise<Cause[]> {
  if (!manages(run.config, 'nomad')) return [];
  const [deeper, survey] = await Promise.all([orNothing(nomadsCauses(run)), surveyToReport(run)]);
  return [...deeper, ...causesIn(survey).filter(({ host }) => !deeper.some((cause) => cause.host === host))];
}
