import { agentRules, type Rule } from '../../config/rule.ts';

const OLDEST = { vault: '1.11', openbao: '2.0' };

/** The settings of the seals that are credentials or keys. */
const SECRET = /^(?:token|pin|secret_key|session_token|client_secret|access_secret|current_key|previous_key)$/;

export const vaultRules: Rule[] = [
  ...agentRules('vault', ({ vault }) => OLDEST[vault?.distribution ?? 'vault']),

  function* sealHoldsNoSecret({ vault }) {
    for (const [kind, settings] of Object.entries(vault?.seal ?? {})) {
      for (const [key, value] of Object.entries(settings)) {
        if (!SECRET.test(key) || /^(?:file|env):\/\//.test(String(value))) continue;
        const message =
          'is a secret, and would show in plans and rendered files. Keep it on the servers, and give file:///its/path';
        yield { path: ['vault', 'seal', kind, key], message };
      }
    }
  },
];
