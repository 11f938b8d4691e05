import { agentRules, type Rule } from '../../config/rule.ts';

const OLDEST = { vault: '1.11', openbao: '2.0' };

export const vaultRules: Rule[] = agentRules('vault', ({ vault }) => OLDEST[vault?.distribution ?? 'vault']);
