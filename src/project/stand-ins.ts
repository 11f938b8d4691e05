import type { ComponentName } from '../config/components.ts';
import * as SECTIONS from '../components/sections.ts';

/** A component's section where there is no configuration file. */
export function standInFor(name: ComponentName): object {
  const section = SECTIONS[name];
  return 'standIn' in section ? section.standIn : {};
}

/** That section as the rest of the code sees it. */
export function defaultsOf(name: ComponentName): object {
  return SECTIONS[name].schema.parse(standInFor(name)) ?? {};
}
