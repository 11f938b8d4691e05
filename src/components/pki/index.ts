import { manages } from '../../config/rule.ts';
import type { Check, Component } from '../../engine/component.ts';
import { UNSET } from '../../engine/identity.ts';
import { pick } from '../../engine/left-out.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Stack } from '../../engine/stack.ts';
import { vaultApi } from '../vault/client.ts';
import { authorityResources } from './authority.ts';
import { chainOf } from './chain.ts';
import { pkiChecks } from './checks.ts';
import type { PkiConfig } from './schema.ts';
import { trustResources } from './trust.ts';

/** What later components have this one make and check on their behalf, whether or not they have a section. */
interface ForOthers extends Pick<Component, 'discover'> {
  resources(stack: Stack, section: PkiConfig): ApiResource[];
  checks(section: PkiConfig): Check[];
}

export const pki = (others: ForOthers): Component => ({
  name: 'pki',
  neededByOthers: ({ pki: section }) => pick(section, 'domain', 'intermediate_ttl', 'root_mount', 'mount', 'kv_mount'),
  livesIn: 'vault',
  identity: ({ pki: section }) => ({
    'pki.root_mount': section?.root_mount ?? UNSET,
    'pki.kv_mount': section?.kv_mount ?? UNSET,
  }),
  phases(stack) {
    const section = stack.config.pki;
    if (!section) return [];
    return [
      {
        title: 'PKI',
        after: ['vault: Vault access'],
        resources: [...authorityResources(stack, section), ...others.resources(stack, section)],
      },
      {
        title: 'Trust in the CA',
        after: ['pki: PKI'],
        isSlow: true,
        hosts: stack.hosts,
        resources: () => trustResources(stack),
      },
    ];
  },
  readAhead(run) {
    const mounts =
      manages(run.config, 'vault') && run.config.pki ? [run.config.pki.mount, run.config.pki.root_mount] : [];
    return mounts.flatMap((mount) => [
      chainOf(run, mount),
      vaultApi(run).then((vault) => vault.settings(`${mount}/config/urls`)),
    ]);
  },
  checks: (stack) =>
    stack.config.pki ? [...others.checks(stack.config.pki), ...pkiChecks(stack, stack.config.pki)] : [],
  discover: others.discover,
});
