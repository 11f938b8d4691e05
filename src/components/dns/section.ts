import type { Need } from '../../config/rule.ts';
import { dnsSchema } from './schema.ts';

export { dnsRules as rules } from './rules.ts';

export const schema = dnsSchema.optional().describe("Consul's names for every program on every host.");

export const needs: Need[] = [{ on: 'consul', reason: "to answer for Consul's names", optional: true }];
