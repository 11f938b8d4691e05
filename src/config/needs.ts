import * as SECTIONS from '../components/sections.ts';
import { COMPONENT_NAMES, type ComponentName } from '../components/names.ts';
import type { Need, Rule } from './rule.ts';

export type Edge = Need & { component: ComponentName };

/** What depends on what. Validation, the stand-in for a configuration file and `graph` all read this. */
export const NEEDS: Edge[] = COMPONENT_NAMES.flatMap((component) =>
  SECTIONS[component].needs.map((need) => ({ component, ...need })),
);

const REQUIRED = NEEDS.filter(({ optional }) => !optional);

export const needRules: Rule[] = REQUIRED.map(
  ({ component, on, reason, when = () => true }) =>
    function* (config) {
      if (config[component] && !config[on] && when(config)) {
        yield { path: [component], message: `needs a ${on} section, ${reason}` };
      }
    },
);

/** The components, and all that they need in turn. */
export function withNeeds(components: ComponentName[], needs: Edge[] = REQUIRED): ComponentName[] {
  const all = new Set(components);
  for (const name of all) for (const { component, on } of needs) if (component === name) all.add(on);
  return [...all];
}

/** A component's section where there is no configuration file. */
export function standInFor(name: ComponentName): object {
  const section = SECTIONS[name];
  return 'standIn' in section ? section.standIn : {};
}

/** That section as the rest of the code sees it. */
export function defaultsOf(name: ComponentName): object {
  return SECTIONS[name].schema.parse(standInFor(name)) ?? {};
}
