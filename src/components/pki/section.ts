import { pkiSchema } from './schema.ts';

export { pkiRules as rules } from './rules.ts';

export const schema = pkiSchema.optional().describe("The CA, and the brokers' role, policy and secrets.");

/** What stands in for this section where there is no configuration file. */
export const standIn = { domain: 'warren.internal' };
