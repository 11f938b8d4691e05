import * as z from 'zod';
import { AGENTS } from '../../config/components.ts';
import type { Rule } from '../../config/rule.ts';
import { label, lifetime } from '../../config/values.ts';
import { listed } from '../../text/words.ts';
const TEN_YEARS = 10 * 365.25 * 86_400;

const person = z.strictObject({
  role: z
    .enum(['viewer', 'deployer', 'admin'])
    .describe('A `viewer` looks, a `deployer` also runs jobs, and an `admin` may use every API in full.'),
  namespaces: z
    .array(label)
    .default([])
    .describe("The Nomad namespaces in which a deployer runs jobs. Never the brokers'."),
  ttl: lifetime
    .refine((seconds) => seconds <= TEN_YEARS, 'should be at most 10y')
    .prefault('30d')
    .describe('How long a file from `access issue` lasts.'),
});

export type Person = z.output<typeof person>;

export const schema = z.record(label, person).optional().describe('Who may do what: people and pipelines, by name.');

export const rules: Rule[] = [
  function* namespacesAreForDeployers({ access = {} }) {
    for (const [name, { role, namespaces }] of Object.entries(access)) {
      if (role === 'deployer' && namespaces.length === 0)
        yield { path: ['access', name], message: 'needs namespaces, such as [default], since it is a deployer' };
      if (role !== 'deployer' && namespaces.length > 0)
        yield {
          path: ['access', name, 'namespaces'],
          message: `is only for a deployer, and ${name} is ${role === 'admin' ? 'an' : 'a'} ${role}`,
        };
    }
  },

  function* programsAreOwn(config) {
    const external = AGENTS.filter((name) => config[name]?.external);
    if (config.access && external.length > 0)
      yield {
        path: ['access'],
        message: `cannot go with an external ${listed(external)}: its operator says who may use it`,
      };
  },
];
