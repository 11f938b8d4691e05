import { createReadStream } from 'node:fs';
import * as z from 'zod';
import { joined } from '../async.ts';
import { codeOf, messageOf, UsageFailure } from '../errors.ts';
import { textOf } from '../text/decode.ts';

const MOST_BYTES = 64 * 2 ** 20;

interface FileKind {
  /** Such as "a plan". */
  kind: string;
  format: number;
  /** A sentence that says where to get one. */
  source: string;
}

/** Reads a JSON file that warrenctl wrote and people pass around. No message quotes it, since it may hold a secret. */
export async function readOwnFile<T>(
  path: string,
  { kind, format, source }: FileKind,
  shape: z.ZodType<T>,
): Promise<T> {
  const bytes = await joined(createReadStream(path, { end: MOST_BYTES })).catch((error: unknown) => {
    throw new UsageFailure(
      `${path} ${codeOf(error) === 'ENOENT' ? 'does not exist.' : `cannot be read: ${messageOf(error)}`}`,
      source,
    );
  });
  if (bytes.length > MOST_BYTES)
    throw new UsageFailure(`${path} is larger than 64 MiB, the limit for ${kind}.`, source);
  let content: unknown;
  try {
    content = JSON.parse(textOf(bytes));
  } catch {
    // Refused below.
  }
  if (Object(content).format > format)
    throw new UsageFailure(`${path} is from a newer warrenctl.`, 'Upgrade warrenctl.');
  const { data, error } = shape.safeParse(content);
  if (!error) return data;
  const key = error.issues[0]?.path.join('.');
  const cause = key ? `${key} is missing or wrong` : 'it holds no JSON object';
  throw new UsageFailure(`${path} is not ${kind}, or is damaged: ${cause}.`, source);
}
