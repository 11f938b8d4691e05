import { nomadSchema } from './schema.ts';

export { nomadRules as rules } from './rules.ts';

export { hostSchema } from './schema.ts';

export const schema = nomadSchema.optional().describe('Nomad on the servers and workers.');
