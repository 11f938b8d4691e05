import { Failure, Unavailable, UsageFailure } from './errors.ts';

/** Maps with at most `limit` calls at once. Calls under way always finish; after a failure no new one starts. */
export async function inParallel<T, R>(items: readonly T[], limit: number, map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const errors: unknown[] = [];
  const queue = items.entries();
  async function work(): Promise<void> {
    for (const [index, item] of queue) {
      try {
        results[index] = await map(item);
      } catch (error) {
        errors.push(error);
      }
      if (errors.length > 0) return;
    }
  }
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  if (errors.length > 0) throw combine(errors);
  return results;
}

/** One error for several, so that three unreachable hosts take one run to find. */
function combine(errors: unknown[]): unknown {
  const failures = errors.filter((error) => error instanceof Failure);
  if (errors.length === 1 || failures.length < errors.length)
    return errors.find((error) => !(error instanceof Failure)) ?? errors[0];
  const distinct = (texts: (string | undefined)[]): string => [...new Set(texts)].filter(Boolean).join('\n');
  const Kind =
    [Unavailable, UsageFailure].find((kind) => failures.every((failure) => failure instanceof kind)) ?? Failure;
  return new Kind(
    distinct(failures.map(({ message }) => message)),
    distinct(failures.map(({ cure }) => cure)) || undefined,
  );
}

/** Gives up on `work` after so many seconds. It is not stopped. */
export async function within<T>(what: string, seconds: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>(
    (_, reject) => (timer = setTimeout(() => reject(new Failure(`Waited ${seconds} s for ${what}.`)), seconds * 1000)),
  );
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** What `attempt` gives, or undefined where the service it asks is unavailable. */
export async function ifAvailable<T>(attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (error instanceof Unavailable) return undefined;
    throw error;
  }
}

/** A stream of bytes, piece by piece. */
export type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export async function joined(pieces: Bytes): Promise<Buffer> {
  const all: Uint8Array[] = [];
  for await (const piece of pieces) all.push(piece);
  return Buffer.concat(all);
}

/** What `attempt` gives, or what `otherwise` makes of its failure. A fault of warrenctl's own is still thrown. */
export function onFailure<T, R>(attempt: Promise<T>, otherwise: (failure: Failure) => R): Promise<T | R> {
  return attempt.catch((error: unknown) => (error instanceof Failure ? otherwise(error) : Promise.reject(error)));
}

/**
 * For a costly reading that many ask for. Those who ask while one is under way share the next, so each gets an answer that
 * was read after it asked.
 */
export function shared<T>(read: () => Promise<T>): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (next) return next;
    next = last.then(() => {
      next = undefined;
      return read();
    });
    last = next.catch(() => {});
    return next;
  };
}
