import * as z from 'zod';
import { quote, type Path, type Problem } from '../config/faults.ts';
import { schemaAt, shapeOf } from './interpret.ts';
import { suggestion } from '../config/nearest.ts';
import { configSchema } from './schema.ts';

type Issue = z.core.$ZodIssue;

const TYPES: Record<string, string> = {
  string: 'text',
  int: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  array: 'a list, such as [a, b]',
  object: 'keys and values',
  record: 'keys and values',
};

/** Puts one of zod's issues into the user's terms. */
export function problemsOf(issue: Issue, around: Path = []): Problem[] {
  const path = [...around, ...(issue.path as Path)];
  if (issue.code === 'unrecognized_keys') {
    const shape = shapeOf(path.reduce<z.ZodType | undefined>(schemaAt, configSchema));
    const known = shape instanceof z.ZodObject ? Object.keys(shape.shape) : [];
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `is not a known key. ${suggestion(key, known)}`,
    }));
  }
  if (issue.code === 'invalid_key') {
    return issue.issues.map((inner) => ({ path, message: `is not a usable name: it ${wording(inner)}` }));
  }
  if (issue.code === 'invalid_union') {
    // The alternative of the right type has the telling complaint.
    const fitting = issue.errors.find((issues) => !issues.every(isWrongType));
    if (fitting) return fitting.flatMap((inner) => problemsOf(inner, path));
  }
  if (issue.input === undefined) return [{ path, message: 'is required' }];
  if (issue.input === null) return [{ path, message: 'has no value. Give it one, or remove it' }];
  return [{ path, message: `${wording(issue)}${found(issue, path)}` }];
}

function isWrongType(issue: Issue): boolean {
  if (issue.path.length > 0) return false;
  return issue.code === 'invalid_union' ? issue.errors.flat().every(isWrongType) : issue.code === 'invalid_type';
}

function wording(issue: Issue): string {
  switch (issue.code) {
    case 'invalid_type':
      return `should be ${TYPES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `should be ${new Intl.ListFormat('en', { type: 'disjunction' }).format(issue.values.map(String))}`;
    case 'invalid_union':
      return 'should be text, a number, true or false';
    case 'too_small':
      return issue.origin === 'number' ? `should be at least ${issue.minimum}` : 'should not be empty';
    case 'too_big':
      return `should be at most ${issue.maximum}${issue.origin === 'string' ? ' characters' : ''}`;
    default:
      return issue.message;
  }
}

/** What was written instead, unless it may be a secret that was put here by mistake. */
function found({ input, code, message }: Issue, path: Path): string {
  if (typeof input === 'object') {
    if (code !== 'invalid_type' && code !== 'invalid_union') return '';
    return Array.isArray(input) ? ', not a list' : ', not keys and values';
  }
  const maybeSecret = path[0] === 'state' || path.includes('config') || String(input).includes('@');
  if (maybeSecret || message.startsWith('cannot') || input === '') return '';
  return `, not ${typeof input === 'string' ? quote(input) : String(input)}`;
}
