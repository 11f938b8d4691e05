import { agentRules, type Rule } from '../../config/rule.ts';

export const consulRules: Rule[] = agentRules('consul', () => '1.8');
