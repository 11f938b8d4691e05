import { agentRules, type Rule } from '../../config/rule.ts';

export const nomadRules: Rule[] = agentRules('nomad', () => '1.1');
