// Works on a broker from its host. That needs neither Nomad, Vault nor Consul, and reaches one that is still starting.
import { call } from '../../../engine/compile.ts';
import { onHost } from '../../../engine/membership/disk.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { joinParts } from '../../../host/library.ts';
import { sh } from '../../../text/escape.ts';
import { BROKER_DATA } from '../../nomad/names.ts';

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

/** A file of templates/rabbitmq/eval, with its value as JSON in Base64, which no locale can spoil. */
export function expression({ stack }: Run, name: string): string {
  return `base64:encode_to_string(iolist_to_binary(rabbit_json:encode(begin\n${stack.render(`rabbitmq/eval/${name}.erl`)}end))).`;
}

export function decoded<T>(output: string): T | undefined {
  try {
    return JSON.parse(Buffer.from(output, 'base64').toString()) as T;
  } catch {
    return undefined;
  }
}

export async function evaluate<T>(run: Run, host: string, name: string, ...values: string[]): Promise<T> {
  const output = await ask(run, host, 'evaluate', [expression(run, name), ...values]);
  const value = decoded<T>(output);
  if (value === undefined) throw new Unavailable(`The broker on ${host} answered: ${output.trim()}`);
  return value;
}
