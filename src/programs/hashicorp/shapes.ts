import * as z from 'zod';

/** A shape that is built at its first use, since building all of them would slow every start. */
export function lazily<Shape extends z.ZodType>(build: () => Shape): () => Shape {
  let shape: Shape | undefined;
  return () => (shape ??= build());
}

export type Parsed<Lazy extends () => z.ZodType> = z.output<ReturnType<Lazy>>;

/** Go gives null for an empty list, or leaves it out. */
export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .nullish()
    .transform((list) => list ?? []);
}

/** The same for a map. */
export function mapOf<T>(value: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z
    .record(z.string(), value)
    .nullish()
    .transform((map) => map ?? {});
}

export function objects<Fields extends z.ZodRawShape>(fields: Fields): z.ZodType<z.output<z.ZodObject<Fields>>[]> {
  return listOf(z.object(fields));
}

/** A token that Consul or Nomad has just made. */
export const issuedToken = lazily(() => z.object({ AccessorID: z.string(), SecretID: z.string() }));
