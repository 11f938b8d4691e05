import { withMembership } from '../engine/membership/index.ts';
import { access } from './access/index.ts';
import { jobs } from './jobs/index.ts';
import { backups } from './backups/index.ts';
import { consul } from './consul/index.ts';
import { dns } from './dns/index.ts';
import { monitoring } from './monitoring/index.ts';
import { discoverNomad } from './nomad/client.ts';
import { nomad } from './nomad/index.ts';
import { tokenFlowResources } from './nomad/vault-tokens.ts';
import { pki } from './pki/index.ts';
import { policyChecks } from './rabbitmq/checks/vault-policy.ts';
import { rabbitmq } from './rabbitmq/index.ts';
import { brokerResources } from './rabbitmq/job/vault-resources.ts';
import { vault } from './vault/index.ts';
import { componentNames } from '../config/component-names.ts';
import type { Config } from '../config/types.ts';
import type { Component } from '../engine/component.ts';
import { withFirewall } from '../engine/firewall.ts';
import { UsageFailure } from '../errors.ts';
import { COMPONENT_NAMES } from '../config/components.ts';

const pkiForAll = pki({
  resources: (stack, section) => [...brokerResources(stack, section), ...tokenFlowResources(stack)],
  checks: policyChecks,
  discover: discoverNomad,
});

const ALL = { consul, dns, vault, pki: pkiForAll, nomad, rabbitmq, jobs, access, backups, monitoring };

/** In the order they are applied. */
export const COMPONENTS: Component[] = COMPONENT_NAMES.map((name) => withFirewall(withMembership(ALL[name])));

/** It keeps no data, and needs nothing from the state folder. */
export const isStateless = (name: string): boolean => name === 'dns';

/** The components that are named, or else those that the configuration has a section for. */
export function selectComponents(
  config: Config,
  names: readonly string[] = [],
  { mayBeAbsent = false } = {},
): Component[] {
  for (const name of componentNames(names)) {
    if (!config[name] && !mayBeAbsent)
      throw new UsageFailure(`The configuration has no ${name} section.`, `Add \`${name}:\` to it.`);
  }
  return COMPONENTS.filter(({ name }) => (names.length > 0 ? names.includes(name) : config[name]));
}
