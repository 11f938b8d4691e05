import type { Component } from '../../engine/component.ts';
import { quorumRollout } from '../agent/quorum.ts';
import { vaultChecks } from './checks.ts';
import { auditLog, ownLogin } from './login.ts';
import { isRegistered } from './names.ts';
import { registration } from './registration.ts';
import { initialisation, unsealed, vaultCluster } from './seal.ts';
import { vaultServerResources } from './server.ts';
import { vaultFeatures } from './versions.ts';

export const vault: Component = {
  name: 'vault',
  holdsKeys: true,
  phases(stack) {
    const section = stack.config.vault;
    if (!section || section.external) return [];
    const hosts = stack.hosts.filter(({ roles }) => roles.includes('server'));
    return [
      {
        title: 'Vault servers',
        hosts,
        resources: (host) => vaultServerResources(stack, section, host),
        rollout: quorumRollout(vaultCluster),
      },
      {
        title: 'Vault access',
        resources: [
          initialisation(section),
          unsealed(hosts),
          ownLogin(stack),
          ...(vaultFeatures(section).declaresAudit ? [] : [auditLog]),
          ...(isRegistered(stack) ? registration(stack, hosts) : []),
        ],
      },
    ];
  },
  checks: (stack) => (stack.config.vault ? vaultChecks(stack, stack.config.vault) : []),
};
