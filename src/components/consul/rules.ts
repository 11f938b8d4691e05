import { agentRules, type Rule } from '../../config/rule.ts';

// Agents' tokens are node identities, which came in this release.
export const consulRules: Rule[] = agentRules('consul', () => '1.8.1');
