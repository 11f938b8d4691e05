import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type Handlebars from 'handlebars';
import runtime from 'handlebars/runtime.js';
import { packageRoot } from '../package.ts';

const OPTIONS = { strict: true, noEscape: true };
const load = createRequire(import.meta.url);

/** Where scripts/build.js puts a template's compiled form. Its text gives the name, so a changed one is never stale. */
export function precompiledPath(source: string): string {
  const digest = createHash('sha256')
    .update(JSON.stringify([OPTIONS, source]))
    .digest('hex');
  return join(packageRoot, 'dist/templates', `${digest.slice(0, 24)}.cjs`);
}

/** Compiling is a quarter of a short run, so the compiler is loaded only for a template that the build has not seen. */
function compile(source: string): Handlebars.TemplateDelegate {
  const path = precompiledPath(source);
  if (existsSync(path)) return (runtime as typeof Handlebars).template(load(path));
  return (load('handlebars') as typeof Handlebars).compile(source, OPTIONS);
}

const compiled = new Map<string, Handlebars.TemplateDelegate>();

/** Renderers share what was compiled from the same text. */
export function compileTemplate(source: string): Handlebars.TemplateDelegate {
  const template = compiled.get(source) ?? compile(source);
  compiled.set(source, template);
  return template;
}
