import { agentRules, type Rule } from '../../config/rule.ts';

const OLDEST = { vault: '1.11', openbao: '2.0' };

/** The settings of the seals that are credentials or keys. */
const SECRET = /^(?:token|pin|secret_key|session_token|client_secret|access_secret|current_key|previous_key)$/;

export const vaultRules: Rule[] = [
  ...agentRules('vault', ({ vault }) => OLDEST[vault?.distribution ?? 'vault']),

  function* idsDiffer({ vault, hosts }) {
    const ids = Object.entries(vault?.node_ids ?? {});
    for (const [host, id] of ids) {
      const path = ['vault', 'node_ids', host];
      const isTaken =
        ids.some(([other, its]) => other !== host && its === id) || (id !== host && Object.hasOwn(hosts, id));
      if (!Object.hasOwn(hosts, host)) yield { path, message: 'is not in hosts' };
      else if (isTaken) yield { path, message: `is ${id}, which another host has too` };
    }
  },

  function* automaticUnsealHasKeys({ vault }) {
    if (vault?.unseal !== 'automatic') return;
    const path = ['vault', 'unseal'];
    if (vault.external)
      yield { path, message: 'cannot be automatic with external: warrenctl has no keys to that vault' };
    else if (vault.seal || vault.config['seal'])
      yield { path, message: 'cannot be automatic with a seal, through which Vault already unseals itself' };
  },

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
