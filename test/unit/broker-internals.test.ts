// The list of RabbitMQ's private functions is that of the functions which the Erlang templates call.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../src/package.ts';
import { printing } from '../../src/programs/rabbitmq/evaluations.ts';
import { INTERNALS, MNESIA_INTERNALS } from '../../src/programs/rabbitmq/internals.ts';

/** The modules of Erlang's own manual. */
const PUBLIC =
  `application base64 dets erl_eval erl_parse erl_scan erl_signal_handler erlang erpc file filelib gen_event httpc
  inets init io io_lib lists logger maps mnesia os proplists public_key re sets ssl_crl_cache string timer`.split(
    /\s+/,
  );
const CALLS = [/\b([a-z]\w*):([a-z]\w*)[(/]/g, /call\(\w+, ([a-z]\w*), ([a-z]\w*),/g];

test('every private function that a template calls is listed, and no other', () => {
  const folder = join(packageRoot, 'templates/rabbitmq');
  const code = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.erl'))
    .map((file) => readFileSync(join(folder, file), 'utf8').replace(/^\s*%.*$/gm, ''));
  const called = CALLS.flatMap((call) => [...[printing(''), ...code].join('\n').matchAll(call)])
    .filter(([, module]) => !PUBLIC.includes(module!))
    .map(([, module, name]) => `${module}:${name}`);
  const listed = Object.values({ ...INTERNALS, ...MNESIA_INTERNALS }).flat();
  expect([...new Set(called)].sort()).toEqual(listed.map((name) => name.replace(/\/\d+$/, '')).sort());
});
