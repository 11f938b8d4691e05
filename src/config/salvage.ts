import * as z from 'zod';
import { nearest } from './nearest.ts';
import { schemaAt, shapeOf } from './shape.ts';

/** Thrown on reading a value that the schema refused. */
class Unusable extends Error {}

/** The result of `read`, or nothing if it came upon a value that the schema refused. */
export function ifSound<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Unusable) return undefined;
    throw error;
  }
}

/**
 * As much of a faulty configuration as parses. Reading any other part throws `Unusable`, so that the rules about
 * meaning can run on what is sound, and none reports a fault that only follows from another.
 */
export function salvage(schema: z.ZodType | undefined, value: unknown): unknown {
  const parsed = schema?.safeParse(value);
  if (parsed?.success) return parsed.data;
  const shape = shapeOf(schema);
  const isSection = typeof value === 'object' && value !== null && !Array.isArray(value);
  if (!isSection || !(shape instanceof z.ZodObject || shape instanceof z.ZodRecord)) throw new Unusable();

  const written = new Map(Object.entries(value));
  const keys = shape instanceof z.ZodObject ? Object.keys(shape.shape) : [...written.keys()];
  const known = new Set(keys);
  const misspelled = new Set([...written.keys()].filter((key) => !known.has(key)).map((key) => nearest(key, keys)));
  const section = {};
  for (const key of keys) {
    let part: unknown;
    const get = (): unknown => {
      if (misspelled.has(key) && !written.has(key)) throw new Unusable();
      return (part ??= salvage(schemaAt(shape, key), written.get(key)));
    };
    Object.defineProperty(section, key, { enumerable: true, get });
  }
  return section;
}
