// A component whose section is left out goes on running, so the others keep what they hold for it.
import type { ComponentName } from '../config/components.ts';

/** Where the state notes that a component is installed, with what `neededByOthers` gave. */
export const sectionKey = (name: ComponentName): string => `public/sections/${name}`;

export function pick<T extends object>(section: T | undefined, ...keys: (keyof T)[]): object {
  return Object.fromEntries(keys.map((key) => [key, section?.[key]]));
}
