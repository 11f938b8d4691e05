import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, UsageFailure } from '../errors.ts';
import { packageRoot } from '../package.ts';
import { textOf } from './decode.ts';
import { goString, goText, hcl, heredoc, ini, sh } from './escape.ts';
import { compileTemplate } from './handlebars.ts';

/** Renders `templates/<path>`. A file that does not end in `.hbs` is given as it is. */
export type Render = (path: string, data?: object) => string;

const ESCAPERS = { sh, hcl, heredoc, goString, goText, ini };

const helpers = Object.fromEntries(
  Object.entries(ESCAPERS).map(([name, escape]) => [
    name,
    (value: unknown) => {
      // Strict mode does not look at a helper's arguments.
      if (value === undefined) throw new Error(`the value given to {{${name}}} is not defined`);
      return escape(value as never);
    },
  ]),
);

/** A renderer that prefers the user's `overrides` folder to the built-in templates. */
export function createRenderer(overrides?: string): Render {
  if (overrides && !existsSync(overrides)) throw new UsageFailure(`templates: ${overrides} does not exist.`);
  const compiled = new Map<string, (data: object) => string>();

  function compile(path: string): (data: object) => string {
    const override = overrides && join(overrides, path);
    const isOverridden = override && existsSync(override);
    const file = isOverridden ? override : join(packageRoot, 'templates', path);
    const source = textOf(readFileSync(file)).replaceAll('\r\n', '\n');
    if (!path.endsWith('.hbs')) return () => source;
    const fill = compileTemplate(source);
    const template = (data: object): string => fill(data, { helpers });
    if (!isOverridden) return template;
    return (data) => {
      try {
        return template(data);
      } catch (error) {
        throw new UsageFailure(`${override}: ${messageOf(error)}`, `It is given: ${Object.keys(data).join(', ')}.`);
      }
    };
  }

  return (path, data = {}) => {
    const template = compiled.get(path) ?? compile(path);
    compiled.set(path, template);
    return template(data);
  };
}
