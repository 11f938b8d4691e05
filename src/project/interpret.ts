import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import * as z from 'zod';
import type { Path, Problem } from '../config/faults.ts';
import { isEmpty, type Leaf, type Tree } from '../config/tree.ts';
import { isUrl } from '../config/values.ts';

const YES = /^(?:yes|on|true)$/i;
const NO = /^(?:no|off|false)$/i;
const LEADING_ZERO = /^[-+]?0\d+$/;
const LOGIN_IN_URL = /\bhttps?:\/\/[^\s/@]+@|:\/\/[^\s/@:]*:[^\s/@]+@/i;

type Report = (message: string) => void;

/** The schema that says what may be written, without the wrappers for defaults and transforms. */
export function shapeOf(schema: z.core.SomeType | undefined): z.ZodType | undefined {
  const def = (schema as z.core.$ZodTypes | undefined)?._zod.def;
  if (def && 'innerType' in def) return shapeOf(def.innerType);
  return def?.type === 'pipe' ? shapeOf(def.in) : (schema as z.ZodType | undefined);
}

/** The schema for what stands under a key or in a list, or nothing for a key that is not known. */
export function schemaAt(schema: z.core.SomeType | undefined, step: string | number): z.ZodType | undefined {
  const shape = shapeOf(schema);
  if (shape instanceof z.ZodObject) return Object.hasOwn(shape.shape, step) ? shape.shape[step] : undefined;
  if (shape instanceof z.ZodRecord) return shape.valueType as z.ZodType;
  if (shape instanceof z.ZodArray) return shape.element as z.ZodType;
  if (shape instanceof z.ZodUnion) return shape.options.map((option) => schemaAt(option, step)).find(Boolean);
  return isFreeForm(shape) ? shape : undefined;
}

/** Whether any JSON value may stand here. That is the schema's only recursive type. */
function isFreeForm(shape: z.ZodType | undefined): boolean {
  return shape instanceof z.ZodLazy;
}

/** The plain value of a tree. Where YAML would guess a type, the schema decides, so that the user's meaning is kept. */
export function interpret(tree: Tree, schema: z.ZodType | undefined, problems: Problem[], path: Path = []): unknown {
  if (tree.kind === 'leaf') return leafValue(tree, shapeOf(schema), (message) => problems.push({ path, message }));
  const under = (child: Tree, step: string | number): unknown =>
    interpret(child, schemaAt(schema, step), problems, [...path, step]);
  if (tree.kind === 'list') return tree.items.map(under);
  const section: Record<string, unknown> = {};
  for (const [key, child] of tree.entries) {
    if (key === '__proto__') problems.push({ path: [...path, key], message: 'cannot be used as a name' });
    else section[key] = under(child, key);
  }
  return section;
}

function leafValue(leaf: Leaf, shape: z.ZodType | undefined, report: Report): unknown {
  if (typeof leaf.value === 'string' && LOGIN_IN_URL.test(leaf.value)) {
    report('has a login in its URL. Take it out: this file never holds a secret');
  }
  if (isFreeForm(shape)) return freeFormValue(leaf, report);
  const type = shape?.def.type;
  if (isEmpty(leaf)) return type === 'object' || type === 'record' ? {} : type === 'array' ? [] : null;
  switch (type) {
    case 'string':
    case 'enum': {
      const text = leaf.bare ?? (typeof leaf.value === 'number' ? String(leaf.value) : leaf.value);
      return shape?.meta()?.localPath && typeof text === 'string' ? absolute(text, leaf.place.file) : text;
    }
    case 'number':
    case 'literal':
      return numberValue(leaf, report);
    case 'boolean':
      return booleanOf(String(leaf.value)) ?? leaf.value;
    default:
      // Toggles and the like end as text, so a number that would be spelled differently stays text.
      return isRespelled(leaf) ? leaf.bare : leaf.value;
  }
}

function numberValue({ value, bare = '' }: Leaf, report: Report): unknown {
  if (LEADING_ZERO.test(bare)) report(`is ${bare}, which YAML reads as octal or decimal. Leave out the leading zero`);
  return typeof value === 'string' && /^[1-9]\d*$/.test(value) ? Number(value) : value;
}

/** In another program's JSON the type matters and no schema gives it, so the user has to say. */
function freeFormValue(leaf: Leaf, report: Report): unknown {
  const { value, bare = '' } = leaf;
  const meant = typeof value === 'string' ? booleanOf(bare) : undefined;
  if (meant !== undefined) report(`could be a switch or text. Write ${meant}, or "${bare}" in quotes`);
  if (!isRespelled(leaf)) return value;
  // A file mode, a long identifier or .inf has no JSON number that stands for it.
  if (LEADING_ZERO.test(bare) || !(Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER)) return bare;
  report(`could be a number or text. Write ${value}, or "${bare}" in quotes`);
  return value;
}

function booleanOf(text: string): boolean | undefined {
  return YES.test(text) ? true : NO.test(text) ? false : undefined;
}

/** Whether reading it as a number loses the way it was written, as with 1.10, 0755 and 1e3. */
function isRespelled({ value, bare, place }: Leaf): boolean {
  // Programs write 30.0 for 30 in JSON, where text would have had quotes.
  if (place.file?.endsWith('.json') && Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER) return false;
  return typeof value === 'number' && bare !== undefined && String(value) !== bare;
}

function absolute(path: string, file: string | undefined): string {
  if (path === '' || isUrl(path)) return path;
  if (path === '~' || path.startsWith('~/')) return join(homedir(), path.slice(1));
  return resolve(file === undefined ? '.' : dirname(file), path);
}
