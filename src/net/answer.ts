import type * as z from 'zod';
import { Failure } from '../errors.ts';

/** A program's answer, as the type that warrenctl relies on. `source` says who was asked what. It never quotes a value. */
export function parseAnswer<T>(source: string, shape: z.ZodType<T>, answer: unknown): T {
  // Compiling a shape pays only for a long list.
  const result = shape.safeParse(answer, { jitless: !Array.isArray(answer) || answer.length < 100 });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new Failure(
    `${source} gave an answer that warrenctl does not understand, at ${issue?.path.join('.') || 'its top'}: ${issue?.message}.`,
    'This release of the program may be newer than warrenctl knows. Upgrade warrenctl.',
  );
}
