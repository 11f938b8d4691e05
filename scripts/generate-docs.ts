// Writes warren.schema.json and the reference in docs/configuration.md from the schema that validation uses.
// With --check it changes nothing, and fails if either is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import type { z } from 'zod';
import { jsonSchema } from '../src/config/json-schema.ts';

type Schema = z.core.JSONSchema.JSONSchema;

const MARK = '<!-- `npm run docs` writes the rest of this page. -->';
const HEADER = ['| Key | Value | Default | Meaning |', '|---|---|---|---|'];
const TYPES: Record<string, string> = { string: 'text', integer: 'number', object: 'section', array: 'list' };

/** One table for the plain top-level keys, and one for each section. */
function reference(root: Schema): string {
  const keys = Object.entries(root.properties as Record<string, Schema>);
  const plain = keys.filter(([, schema]) => rowsUnder('', schema).length === 0);
  const sections = keys.filter((entry) => !plain.includes(entry));
  return [
    ['### Top level', '', ...HEADER, ...plain.map(([key, schema]) => row(key, schema, root.required?.includes(key)))],
    ...sections.map(([key, schema]) => [
      `### ${key}`,
      '',
      schema.description,
      '',
      ...HEADER,
      ...rowsUnder(key, schema),
    ]),
  ]
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

function rowsUnder(path: string, { properties = {}, additionalProperties, required }: Schema): string[] {
  if (typeof additionalProperties === 'object') return rowsUnder(`${path}.<name>`, additionalProperties);
  return Object.entries(properties as Record<string, Schema>).flatMap(([key, schema]) => [
    row(`${path}.${key}`, schema, required?.includes(key)),
    ...rowsUnder(`${path}.${key}`, schema),
  ]);
}

function row(key: string, schema: Schema, required = false): string {
  const shown = schema.default !== undefined && schema.default !== '' && typeof schema.default !== 'object';
  const fallback = required ? 'required' : shown ? `\`${schema.default}\`` : '';
  const cells = [`\`${key}\``, typeOf(schema), fallback, meaningOf(schema)];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

/** The keys that are part of a cluster's identity stand out. */
function meaningOf({ description = '' }: Schema): string {
  return description.replace(/fixed once [^.,:]+/i, '**$&**');
}

function typeOf({ const: only, enum: choices, items, type, minimum, maximum }: Schema): string {
  if (only !== undefined) return `\`${only}\``;
  if (choices) return choices.map((choice) => `\`${choice}\``).join(', ');
  if (items) return `list of ${typeOf(items as Schema)}`;
  if (minimum !== undefined) return maximum === undefined ? `${minimum} or more` : `${minimum} to ${maximum}`;
  const [name = 'any'] = [type].flat();
  return TYPES[name] ?? name;
}

function update(name: string, make: (current: string) => string): void {
  const file = new URL(`../${name}`, import.meta.url);
  const current = readFileSync(file, 'utf8');
  const wanted = make(current);
  if (wanted === current) return;
  if (!process.argv.includes('--check')) return writeFileSync(file, wanted);
  console.error(`${name} is behind the schema. Run \`npm run docs\`.`);
  process.exitCode = 1;
}

const schema = jsonSchema();
update('warren.schema.json', () => `${JSON.stringify(schema, undefined, 2)}\n`);
update('docs/configuration.md', (page) => `${page.split(MARK)[0]}${MARK}\n\n${reference(schema)}\n`);
