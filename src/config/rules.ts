import type { Problem } from './faults.ts';
import { Unusable } from './salvage.ts';
import type { Config } from './schema.ts';

/** One check of meaning. It is passed over from the moment it reads a value that the schema refused. */
export type Rule = (config: Config) => Iterable<Problem>;

const RULES: Rule[] = [];

/** What is wrong with a configuration beyond its shape. */
export function* checkMeaning(config: Config): Iterable<Problem> {
  for (const rule of RULES) {
    try {
      yield* rule(config);
    } catch (error) {
      if (!(error instanceof Unusable)) throw error;
    }
  }
}
