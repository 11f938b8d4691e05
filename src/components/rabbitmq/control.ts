// Works on a broker from its host. That needs neither Nomad, Vault nor Consul, and reaches one that is still starting.
import { call } from '../../engine/compile.ts';
import { onHost } from '../../engine/membership/disk.ts';
import type { Run } from '../../engine/run.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { joinParts } from '../../host/library.ts';
import { type Evaluation, printing, valueIn, type ValueOf } from '../../programs/rabbitmq/evaluations.ts';
import { sh } from '../../text/escape.ts';
import { BROKER_DATA } from '../nomad/names.ts';
import { PORTS } from './names.ts';

/** A command may have to go through every queue. */
const COMMAND_SECONDS = 900;

/** Runs lines that call the functions of broker.sh. */
export function onBrokerHost(run: Run, host: string, lines: string[]): Promise<string> {
  return onHost(run, host, [
    `data=${BROKER_DATA}`,
    `evaluator=${sh(run.stack.render('rabbitmq/eval.erl'))}`,
    joinParts(run.stack.render, 'rabbitmq', ['broker']),
    ...lines,
  ]);
}

/** Where it fails, the broker may only be starting or stopping. */
async function ask(run: Run, host: string, how: 'in_broker' | 'evaluate', words: string[]): Promise<string> {
  await run.connection(host);
  return onBrokerHost(run, host, [`${call(how, String(COMMAND_SECONDS), ...words)} </dev/null`]).catch(
    (error: unknown) => Promise.reject(error instanceof Failure ? new Unavailable(error.message) : error),
  );
}

/** Runs one of RabbitMQ's own tools in the broker. */
export function inBroker(run: Run, host: string, ...command: string[]): Promise<string> {
  return ask(run, host, 'in_broker', command);
}

/** A file of templates/rabbitmq/eval, made to print its value. */
export function expression({ stack }: Run, name: Evaluation): string {
  return printing(stack.render(`rabbitmq/eval/${name}.erl`));
}

export async function evaluate<Name extends Evaluation>(
  run: Run,
  host: string,
  name: Name,
  ...values: string[]
): Promise<ValueOf<Name>> {
  const output = await ask(run, host, 'evaluate', [expression(run, name), ...values]);
  const value = valueIn(name, output);
  if (value === undefined) throw new Unavailable(`The broker on ${host} answered: ${output.trim()}`);
  return value;
}

/** Undefined where the host does not answer. */
export async function ifReached<T>(run: Run, name: string, ask: () => Promise<T>): Promise<T | undefined> {
  if (!Object.hasOwn(run.config.hosts, name)) return undefined;
  return ask().catch((error: unknown) => (error instanceof Failure ? undefined : Promise.reject(error)));
}

/** Whether its port for clients is open. That starts no Erlang. */
export async function takesClients(run: Run, host: string): Promise<boolean> {
  return Boolean(await ifReached(run, host, () => onHost(run, host, [`! listening ${PORTS.amqps} || echo yes`])));
}

/** Has the cluster of the broker on `asked` forget another that has stopped, and with it its replicas. */
export function forgetNode(run: Run, asked: string, node: string): Promise<void> {
  return run.waitFor(`RabbitMQ to forget ${node}`, async () => {
    const { members, running } = await evaluate(run, asked, 'view');
    // Erlang takes a silent node for dead after 75 s at most.
    if (running.includes(node)) throw new Unavailable('It still runs.');
    // The replicas go first: once it is forgotten it may join anew, and must not be taken for its earlier self.
    await evaluate(run, asked, 'drop-replicas', node);
    if (!members.includes(node)) return;
    // It also fails where it has forgotten the node, but not mended a queue that died with it. So the list decides.
    await inBroker(run, asked, 'rabbitmqctl', 'forget_cluster_node', node).catch(async (error: unknown) => {
      if ((await evaluate(run, asked, 'view')).members.includes(node)) throw error;
    });
  });
}
