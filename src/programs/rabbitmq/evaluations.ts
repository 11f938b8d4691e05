// What the expressions of templates/rabbitmq/eval give, by the names of their files.
import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';
import { type Of, placedQueue, replicatedQueue, tableOf } from './shapes.ts';

const names = () => z.array(z.string());

const VALUES = {
  view: () =>
    z.object({
      members: names(),
      running: names(),
      reached: names(),
      /** Those that run, but that its Mnesia has given up in a partition. They are in neither list above. */
      parted: names(),
      /** While Mnesia waits for the member that may have run last: those that it knows to have stopped before this one. */
      outlived: names().nullish(),
      version: z.string(),
      isDrained: z.boolean(),
    }),
  queues: () => z.array(placedQueue()),
  replicas: () => z.array(replicatedQueue()).nullable(),
  messages: () => z.array(z.number().nullable()),
  cookies: () => tableOf(z.number()),
  'metadata-alone': () => z.object({ isRunning: z.boolean(), usesMnesia: z.boolean() }),
  'queues-alone': names,
  'drop-replicas': () => z.literal(true),
  internals: () => z.array(z.object({ node: z.string(), release: z.string(), lacks: names() })),
  fence: () => z.literal(true),
  'load-tables': () => z.array(z.unknown()),
};

export type Evaluation = keyof typeof VALUES;
export type ValueOf<Name extends Evaluation> = Of<(typeof VALUES)[Name]>;
/** The cluster as one broker sees it, by Erlang's names. */
export type View = ValueOf<'view'>;

/** Has an expression print its value as JSON in Base64, which no locale can spoil. */
export function printing(expression: string): string {
  return `base64:encode_to_string(iolist_to_binary(rabbit_json:encode(begin\n${expression}end))).`;
}

/** Undefined where the broker printed no value. */
export function valueIn<Name extends Evaluation>(name: Name, output: string): ValueOf<Name> | undefined {
  let value: unknown;
  try {
    value = JSON.parse(Buffer.from(output, 'base64').toString());
  } catch {
    return undefined;
  }
  return parseAnswer<unknown>(`RabbitMQ, asked for ${name},`, VALUES[name](), value) as ValueOf<Name>;
}
