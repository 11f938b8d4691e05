import { withMembership } from '../engine/membership/index.ts';
import * as ALL from './all.ts';
import { componentNames } from '../config/component-names.ts';
import type { Config } from '../config/schema.ts';
import { withAdditions } from '../engine/additions.ts';
import type { Component } from '../engine/component.ts';
import { withFirewall } from '../engine/firewall.ts';
import { UsageFailure } from '../errors.ts';
import { COMPONENT_NAMES, type ComponentName } from './names.ts';

/** In the order they are applied. */
export const COMPONENTS: Component[] = COMPONENT_NAMES.map((name) =>
  withFirewall(withMembership(withAdditions(ALL[name], Object.values(ALL).toReversed()))),
);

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

/** The component that has a part which only one has, with that part. */
export function providerOf<Part extends 'unsealing' | 'logins' | 'archives'>(
  part: Part,
): [ComponentName, NonNullable<Component[Part]>] {
  for (const component of COMPONENTS) {
    const found = component[part];
    if (found) return [component.name, found];
  }
  throw new Error(`no component has ${part}`);
}
