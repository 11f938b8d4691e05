import { agentRules, manages, needs, type Rule } from '../../config/rule.ts';

export const nomadRules: Rule[] = [
  ...agentRules('nomad', () => '1.1'),
  needs('nomad', 'consul', 'to register its services in', (config) => manages(config, 'nomad')),
  needs(
    'nomad',
    'dns',
    'because it finds Vault as vault.service.consul',
    (config) => manages(config, 'nomad') && manages(config, 'vault'),
  ),
];
