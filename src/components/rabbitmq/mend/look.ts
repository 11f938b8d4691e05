// Looks at each broker from its host. Changes nothing.
import { call } from '../../../engine/compile.ts';
import { dataIn, onHost, patternsOf } from '../../../engine/membership/disk.ts';
import type { Run } from '../../../engine/run.ts';
import { parseData } from '../../../host/facts.ts';
import { valueIn } from '../../../programs/rabbitmq/evaluations.ts';
import { NOMAD } from '../../nomad/names.ts';
import { erlangName } from '../cluster/management.ts';
import { BROKER_STORE } from '../known-brokers.ts';
import { PORTS } from '../names.ts';
import { expression, ifReached, onBrokerHost } from '../control.ts';
import { failureIn } from './log.ts';
import type { Look } from './cluster-rules.ts';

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
  return run.onEach([...hosts.entries()], async ([index, name]) => {
    const files = await ifReached(run, name, () =>
      onHost(run, name, [call('print_data', ...patternsOf(BROKER_STORE))]),
    );
    const output = outputs[index];
    const data = output === undefined || files === undefined ? 'unknown' : dataIn(parseData(files), BROKER_STORE).state;
    const isDropped = !Object.hasOwn(run.config.hosts, name);
    return { name, node: erlangName(run, { name }), data, isDropped, ...parseLook(output ?? '') };
  });
}
