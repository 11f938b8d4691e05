import { vaultSchema } from './schema.ts';

export { vaultRules as rules } from './rules.ts';

export const schema = vaultSchema.optional().describe('Vault or OpenBao on the servers.');
