import type { Need } from '../../config/rule.ts';
import { consulSchema } from './schema.ts';

export { consulRules as rules } from './rules.ts';

export const schema = consulSchema.optional().describe('Consul agents on every host.');

export const needs: Need[] = [];
