// Writes warren.schema.json and the reference in docs/configuration.md from the schema that validation uses.
// With --check it changes nothing, and fails if either is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import type { z } from 'zod';
import { jsonSchema } from './json-schema.ts';

type Schema = z.core.JSONSchema.JSONSchema;

const MARK = '<!-- `npm run docs` writes the rest of this page. -->';
const HEADER = ['| Key | Value | Default | Meaning |', '|---|---|---|---|'];
const TYPES: Record<string, string> = { string: 'text', integer: 'number', object: 'section', array: 'list' };

/** More choices than this are listed below the table. */
const MOST_CHOICES = 8;

interface Key {
  parent: string;
  name: string;
  schema: Schema;
  isRequired: boolean;
}

function keysUnder(parent: string, { properties = {}, additionalProperties, required = [] }: Schema): Key[] {
  if (typeof additionalProperties === 'object') return keysUnder(`${parent}.<name>`, additionalProperties);
  return Object.entries(properties as Record<string, Schema>).map(([name, schema]) => ({
    parent,
    name,
    schema,
    isRequired: required.includes(name),
  }));
}

const pathOf = ({ parent, name }: Key): string => (parent ? `${parent}.${name}` : name);
const childrenOf = (key: Key): Key[] => keysUnder(pathOf(key), key.schema);
const choicesOf = ({ enum: choices, items }: Schema): string[] =>
  (choices ?? (items as Schema | undefined)?.enum ?? []).map((choice) => `\`${choice}\``);

/** One table for the plain top-level keys, and one for each section. */
function reference(root: Schema): string {
  /** Where each key was first described, by its name and schema. */
  const described = new Map<string, string>();

  /** Keys that repeat earlier ones share a row, which points there. */
  function rows(keys: Key[]): string[] {
    const repeats = new Map<string, Key[]>();
    const own = keys.flatMap((key) => {
      const id = JSON.stringify([key.name, key.isRequired, key.schema]);
      const first = described.get(id);
      if (first !== undefined) repeats.set(first, [...(repeats.get(first) ?? []), key]);
      else described.set(id, key.parent);
      return first === undefined ? [row(key), ...rows(childrenOf(key))] : [];
    });
    const names = (same: Key[]): string =>
      same.map((key, index) => `\`${index ? `.${key.name}` : pathOf(key)}\``).join(', ');
    return [...own, ...[...repeats].map(([first, same]) => `| ${names(same)} | | | As in \`${first}\`. |`)];
  }

  function table(keys: Key[]): string {
    const long = keys.filter(({ schema }) => choicesOf(schema).length > MOST_CHOICES);
    const lists = long.map((key) => `\`${pathOf(key)}\` takes ${choicesOf(key.schema).join(', ')}.`);
    return [[...HEADER, ...rows(keys)].join('\n'), ...lists].join('\n\n');
  }

  const top = keysUnder('', root);
  const sections = top.filter((key) => childrenOf(key).length > 0);
  return [
    '### Top level',
    table(top.filter((key) => !sections.includes(key))),
    ...sections.flatMap((key) => [`### ${key.name}`, key.schema.description, table(childrenOf(key))]),
  ].join('\n\n');
}

function row(key: Key): string {
  const { schema, isRequired } = key;
  const shown = schema.default !== undefined && schema.default !== '' && typeof schema.default !== 'object';
  const fallback = isRequired ? 'required' : shown ? `\`${schema.default}\`` : '';
  const cells = [`\`${pathOf(key)}\``, typeOf(schema), fallback, meaningOf(schema)];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

/** The keys that are part of a cluster's identity stand out. */
function meaningOf({ description = '' }: Schema): string {
  return description.replace(/fixed once [^.,:]+/i, '**$&**');
}

function typeOf({ const: only, enum: choices, items, type, minimum, maximum }: Schema): string {
  if (only !== undefined) return `\`${only}\``;
  if (choices) return choices.length > MOST_CHOICES ? 'those below' : choicesOf({ enum: choices }).join(', ');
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
