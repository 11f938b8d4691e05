import { consulSchema } from './schema.ts';

export { consulRules as rules } from './rules.ts';

export const schema = consulSchema.optional().describe('Consul agents on every host.');
