// Tries the data of a broker that keeps failing, as engine/membership/trial.ts does an agent's.
import { ifAvailable } from '../../../async.ts';
import { call } from '../../../engine/compile.ts';
import { triedOnce } from '../../../engine/membership/trial.ts';
import type { Run } from '../../../engine/run.ts';
import { joinParts } from '../../../host/library.ts';
import { unlessRefused } from '../../../net/api.ts';
import { imageOf } from '../job/live-image.ts';
import { readJob } from '../job/read.ts';
import { evaluate, expression, onBrokerHost } from '../control.ts';
import { BROKER_STORE } from '../known-brokers.ts';
import type { Look } from './cluster-rules.ts';

function onTrial(run: Run, host: string, line: string): Promise<string> {
  const { render } = run.stack;
  return onBrokerHost(run, host, [
    joinParts(render, 'host', ['trial']),
    joinParts(render, 'rabbitmq', ['trial']),
    line,
  ]);
}

async function isDamaged(run: Run, { name, node }: Look, image: string): Promise<boolean> {
  const { folder, parts } = BROKER_STORE;
  const attempt = [
    'attempt_broker',
    image,
    node,
    String(run.config.rabbitmq?.memory),
    expression(run, 'metadata-alone'),
  ];
  const judge = call('judge_data', folder, parts.join(' '), '', 'copy_broker', ...attempt);
  return (await triedOnce(run, name, 'broker', () => onTrial(run, name, judge))).startsWith('damaged');
}

/** Mnesia does not join two tables of one name that were made apart. Alone, either broker starts. */
async function clashesWith(run: Run, { name }: Look, serving: Look, image: string): Promise<boolean> {
  const theirs = (await ifAvailable(evaluate(run, serving.name, 'cookies'))) ?? {};
  if (Object.keys(theirs).length === 0) return false;
  const own = await onTrial(run, name, call('print_cookies', image, run.stack.render('rabbitmq/cookies-on-disk.erl')));
  return [...own.matchAll(/^cookie (\S+) (\d+)$/gm)].some(
    ([, table = '', digest]) => table in theirs && theirs[table] !== Number(digest),
  );
}

/** The looks, with what can be proved of the data of those that keep failing. The same failure on every host points to a setting. */
export async function withDamage(run: Run, looks: Look[]): Promise<Look[]> {
  const failing = looks.filter(({ failure }) => failure !== undefined);
  if (failing.length === 0 || (looks.length > 1 && failing.length === looks.length)) return looks;
  // Another release than the job's could fail on data that is whole.
  const image = imageOf(await ifAvailable(unlessRefused(readJob(run), 403)));
  const serving = looks.find(({ serves }) => serves);
  return run.onEach(looks, async (look) => {
    if (!image || !failing.includes(look) || look.data !== 'whole') return look;
    if (serving && (await clashesWith(run, look, serving, image))) return { ...look, clashes: true };
    return (await isDamaged(run, look, image)) ? { ...look, damage: look.failure || 'it ends as it starts' } : look;
  });
}
