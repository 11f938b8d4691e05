import { dnsSchema } from './schema.ts';

export { dnsRules as rules } from './rules.ts';

export const schema = dnsSchema.optional().describe("Consul's names for every program on every host.");
