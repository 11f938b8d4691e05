import type { Need } from '../../config/rule.ts';
import { vaultSchema } from './schema.ts';

export { vaultRules as rules } from './rules.ts';

export const schema = vaultSchema.optional().describe('Vault or OpenBao on the servers.');

export const needs: Need[] = [{ on: 'consul', reason: 'to be found by name', optional: true }];
