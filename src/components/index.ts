import { componentNames } from '../config/component-names.ts';
import type { Config } from '../config/schema.ts';
import type { Component } from '../engine/component.ts';
import { withFirewall } from '../engine/firewall.ts';
import { UsageFailure } from '../errors.ts';
import { consul } from './consul/index.ts';
import { dns } from './dns/index.ts';
import { nomad } from './nomad/index.ts';
import { pki } from './pki/index.ts';
import { rabbitmq } from './rabbitmq/index.ts';
import { brokerHosts, brokerRequirements } from './rabbitmq/requirements.ts';
import { sparingBrokers } from './rabbitmq/sparing.ts';
import { vault } from './vault/index.ts';

/** In the order they are applied. */
export const COMPONENTS: Component[] = [
  consul,
  dns,
  vault,
  pki,
  nomad,
  { ...rabbitmq, requires: brokerRequirements, placedOn: brokerHosts, spare: sparingBrokers },
].map(withFirewall);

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
