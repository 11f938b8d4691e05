import { manages, type Need } from '../../config/rule.ts';
import { nomadSchema } from './schema.ts';

export { nomadRules as rules } from './rules.ts';

export const schema = nomadSchema.optional().describe('Nomad on the servers and workers.');

export const needs: Need[] = [
  { on: 'consul', reason: 'to register its services in', when: (config) => manages(config, 'nomad') },
  {
    on: 'dns',
    reason: 'because it finds Vault as vault.service.consul',
    when: (config) => manages(config, 'nomad') && manages(config, 'vault'),
  },
  { on: 'vault', reason: 'to give tasks their secrets', optional: true },
];
