import { settingsAt } from '../../config/host-settings.ts';
import { manages } from '../../config/rule.ts';
import type { Component } from '../../engine/component.ts';
import { UNSET } from '../../engine/identity.ts';
import { pick } from '../../engine/left-out.ts';
import type { Removal } from '../../engine/lifecycle/parts.ts';
import { quorumRollout } from '../../engine/quorum.ts';
import type { Stack } from '../../engine/stack.ts';
import type { Vault } from '../../programs/vault/client.ts';
import { forgetCertificate } from '../agent/certificates.ts';
import { noStrays } from '../agent/checks.ts';
import { ownership, ownSettings } from '../agent/identity.ts';
import { withLiveVersion } from '../agent/live-version.ts';
import { agentSummary } from '../agent/status.ts';
import { unsealChecks, unsealPhases } from './automatic-unseal.ts';
import { vaultChecks } from './checks.ts';
import { vaultApi } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { initialisation } from './initialisation.ts';
import { auditLog, ownLogin, rootVault } from './login.ts';
import { isRegistered, VAULT, vaultBinary, vaultFeatures } from './names.ts';
import { heldInVault } from './others.ts';
import { registration } from './registration.ts';
import { MANAGED } from './resources.ts';
import { oneLeader } from './restart.ts';
import { vaultMembers } from './roster.ts';
import { unsealed } from './seal.ts';
import { vaultRequirements, vaultServerResources } from './server.ts';

function sealAdvice({ config: { vault, state } }: Stack): string[] {
  if (vault?.external) return [];
  const restart =
    vault?.seal || vault?.unseal === 'automatic' ? [] : ['A restart seals it: `warrenctl unseal` opens it again.'];
  return [`Its keys are in ${state.folder ?? '.warren/'} alone. Keep a copy: \`warrenctl backup\`.`, ...restart];
}

export const vault: Component = {
  name: 'vault',
  holdsKeys: true,
  identity: ({ vault: section }) => ({
    ...ownership('vault', section),
    ...(!section?.external && { 'vault.distribution': section?.distribution ?? UNSET }),
    'vault.seal': Object.keys(section?.seal ?? settingsAt(section?.config, ['seal'])[0] ?? {})[0] ?? UNSET,
    ...ownSettings('vault', section?.config, ['storage']),
  }),
  neededByOthers: ({ vault: section }) => ({
    ...pick(section, 'external', 'version', 'distribution', 'node_ids'),
    seal: section?.seal && Object.fromEntries(Object.keys(section.seal).map((kind) => [kind, {}])),
  }),
  phases(stack) {
    const section = stack.config.vault;
    if (!section || section.external) return [];
    const hosts = stack.hosts.filter(({ roles }) => roles.includes('server'));
    return [
      {
        title: 'Vault servers',
        after: [],
        hosts,
        resources: (host) => vaultServerResources(stack, section, host),
        rollout: quorumRollout(vaultCluster),
      },
      {
        title: 'Vault access',
        after: ['vault: Vault servers'],
        resources: [
          initialisation(section),
          unsealed(hosts),
          oneLeader,
          ownLogin(stack),
          noStrays(vaultCluster),
          ...(vaultFeatures(section).declaresAudit ? [] : [auditLog]),
        ],
      },
      ...(isRegistered(stack) ? [{ title: 'Vault in Consul', resources: registration(stack, hosts) }] : []),
      ...unsealPhases(stack, section, hosts),
    ];
  },
  checks: (stack) => (stack.config.vault ? [...vaultChecks(stack, stack.config.vault), ...unsealChecks(stack)] : []),
  async discover(run) {
    const section = run.config.vault;
    return section ? { vault: await withLiveVersion(run, 'vault', section, vaultBinary(section)) } : {};
  },
  // The login comes first, since most of the rest waits for it.
  readAhead(run) {
    if (!manages(run.config, 'vault')) return [];
    const login = vaultApi(run);
    const [first] = run.stack.servers;
    const others = run.stack.servers.slice(1).map((server) => vaultCluster.standing(run, server));
    const later = (vault: Vault): Promise<unknown> =>
      Promise.all([vault.mounts('mounts'), vaultCluster.peers(run), first && vaultCluster.standing(run, first)]);
    return [login.then(later), ...others];
  },
  requires: vaultRequirements,
  quorum: vaultCluster,
  members: vaultMembers,
  summary: (stack) => agentSummary(stack, 'vault', VAULT.port).concat(sealAdvice(stack)),
};

export const vaultRemoval: Removal = {
  forget: (run, host) => forgetCertificate(run, `vault/${host}`),
  dataNames: ['audit.log*'],
  heldForOthers: async (run) => heldInVault(run, await rootVault(run), MANAGED),
};
