
import { createReadStream } from 'node:fs';
import { codeOf, messageOf } from '../errors.ts';
import { textOf } from '../text/decode.ts';
import { ConfigFailure } from './faults.ts';

const MOST_BYTES = 4 * 1024 * 1024;

const UNREADABLE: Record<string, string> = {
  ENOENT: 'does not exist. Name another file with -c, or write one with `warrenctl init`',
  EISDIR: 'is a folder, not a file',
  EACCES: 'cannot be read: permission denied',
};

const NOT_TEXT: [RegExp, string][] = [
  [/\uFFFD/, 'is not UTF-8 or UTF-16. Save it as UTF-8'],
  [/(?![\t\n\u0085])\p{Cc}/u, 'holds a control character. Save it as plain text, in UTF-8'],
];

/** A configuration file's text, with LF line endings, however an editor saved it. */
export async function readText(file: string): Promise<string> {
  const chunks: Buffer[] = [];
  try {
    // A pipe has no size to ask for, so the limit is found by reading one byte past it.
    for await (const chunk of createReadStream(file, { end: MOST_BYTES })) chunks.push(chunk);
  } catch (error) {
    refuse(file, UNREADABLE[codeOf(error)] ?? `cannot be read: ${messageOf(error)}`);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > MOST_BYTES) refuse(file, 'is larger than 4 MiB, the limit for a configuration file');
  const text = textOf(bytes).replace(/\r*\n|\r/g, '\n');
  for (const [pattern, message] of NOT_TEXT) {
    const offset = text.search(pattern);
    if (offset >= 0) refuse(file, message, text.slice(0, offset).split('\n').length);
  }
  return text;
}

function refuse(file: string, message: string, line?: number): never {
  throw new ConfigFailure([{ file, line, key: '', message }]);
}
