import type { Rule } from '../../config/rule.ts';
import { formatDuration } from '../../config/values.ts';

const MOUNTS = ['root_mount', 'mount', 'kv_mount'] as const;
const VAULTS_OWN = ['sys', 'auth', 'audit', 'cubbyhole', 'identity'];

export const pkiRules: Rule[] = [
  function* intermediateEndsFirst({ pki }) {
    // A root of the user's own has the life that its certificate says.
    if (!pki || pki.root || pki.intermediate_ttl < pki.root_ttl) return;
    const [own, root] = [pki.intermediate_ttl, pki.root_ttl].map(formatDuration);
    yield {
      path: ['pki', 'intermediate_ttl'],
      message: `is ${own} and would outlive the root CA. Make it shorter than pki.root_ttl, ${root}`,
    };
  },

  function* mountsDiffer({ pki }) {
    if (!pki) return;
    for (const key of MOUNTS) {
      const first = MOUNTS.find((other) => pki[other] === pki[key]);
      if (first !== key)
        yield { path: ['pki', key], message: `is ${pki[key]}, as is pki.${first}. Each needs its own` };
      if (VAULTS_OWN.includes(pki[key])) yield { path: ['pki', key], message: `is ${pki[key]}, which Vault reserves` };
    }
  },
];
