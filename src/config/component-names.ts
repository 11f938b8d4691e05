import { COMPONENT_NAMES, type ComponentName } from './components.ts';
import { UsageFailure } from '../errors.ts';

/** Checks names that a user typed. */
export function componentNames(typed: readonly string[]): ComponentName[] {
  return typed.map((text) => {
    const name = COMPONENT_NAMES.find((known) => known === text);
    if (name) return name;
    const cure = `The components are: ${COMPONENT_NAMES.join(', ')}.`;
    throw new UsageFailure(`There is no component named ${text}.`, cure);
  });
}
