// Looks at each broker from its host. Changes nothing.
import { ifAvailable } from '../../../async.ts';
import { call } from '../../../engine/compile.ts';
import { dataIn, onHost, patternsOf } from '../../../engine/membership/disk.ts';
import { triedOnce } from '../../../engine/membership/trial.ts';
import type { Run } from '../../../engine/run.ts';
import { parseData } from '../../../host/facts.ts';
import { joinParts } from '../../../host/library.ts';
import { unlessRefused } from '../../../net/api.ts';
import { valueIn } from '../../../programs/rabbitmq/evaluations.ts';
import { logText, rabbitmqSays } from '../../../programs/rabbitmq/messages.ts';
import { NOMAD } from '../../nomad/names.ts';
import { erlangName } from '../cluster/management.ts';
import { evaluate, expression, ifReached, onBrokerHost } from '../control.ts';
import { imageOf, readJob } from '../job/read.ts';
import { BROKER_STORE } from '../known-brokers.ts';
import { PORTS } from '../names.ts';
import type { Look } from './cluster-rules.ts';

/** The reason that it gave for its latest start. One failed start may be a bad moment, and gives none. */
export function failureIn(log: string[]): string | undefined {
  const all = log.map(logText);
  const lines = all.slice(all.findLastIndex((line) => rabbitmqSays('fresh start', line)) + 1);
  const ends = lines.flatMap((line, index) => (rabbitmqSays('start failed', line) ? [index] : []));
  const starts = ends.filter((index, order) => order === 0 || index - (ends[order - 1] ?? 0) > 1);
  const [previous, last] = starts.slice(-2);
  if (previous === undefined || last === undefined) return undefined;
  const reason = lines
    .slice(last, last + 6)
    .filter((line) => /\w/.test(line) && !rabbitmqSays('banner', line))
    .map((line) => line.trim());
  return reason.slice(0, 2).join(' ').slice(0, 300);
}

function parseLook(output: string): Omit<Look, 'name' | 'node' | 'data'> {
  const all = (word: string): string[] =>
    [...output.matchAll(new RegExp(`^${word} ?(.*)$`, 'gm'))].map(([, rest = '']) => rest);
  const [[now], [started], [view]] = [all('now'), all('started'), all('view')];
  // The guard may have kept the broker waiting for long before it began to start.
  const since = started ? Math.max(Date.parse(started) / 1000, ...all('booted').map(Number)) : undefined;
  return {
    age: since === undefined ? undefined : Number(now) - since,
    isAlive: view !== undefined,
    serves: all('serves').length > 0,
    view: valueIn('view', view ?? ''),
    failure: failureIn(all('log')),
  };
}

/** The data is read last. A broker has some before it joins, so one that is listed and then has none has lost it. */
export async function lookAtBrokers(run: Run, hosts: string[]): Promise<Look[]> {
  const ports = [PORTS.cluster, PORTS.amqps].map(String);
  const line = call('print_broker', `${NOMAD.data}/alloc`, ...ports, expression(run, 'view'));
  const outputs = await run.onEach(hosts, (name) => ifReached(run, name, () => onBrokerHost(run, name, [line])));
  const looks = await run.onEach([...hosts.entries()], async ([index, name]): Promise<Look> => {
    const files = await ifReached(run, name, () =>
      onHost(run, name, [call('print_data', ...patternsOf(BROKER_STORE))]),
    );
    const output = outputs[index];
    const data = output === undefined || files === undefined ? 'unknown' : dataIn(parseData(files), BROKER_STORE).state;
    const isDropped = !Object.hasOwn(run.config.hosts, name);
    return { name, node: erlangName(run, { name }), data, isDropped, ...parseLook(output ?? '') };
  });
  return withDamage(run, looks);
}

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
async function withDamage(run: Run, looks: Look[]): Promise<Look[]> {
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
