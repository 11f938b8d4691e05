import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { codeOf, messageOf } from '../errors.ts';
import { ConfigFailure } from './faults.ts';

const MOST_BYTES = 4 * 1024 * 1024;

const UNREADABLE: Record<string, string> = {
  ENOENT: 'does not exist. Name another file with -c, or write one with `warrenctl init`',
  EISDIR: 'is a folder, not a file',
  EACCES: 'cannot be read: permission denied',
};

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
  const text = decode(file, bytes).replace(/\r*\n|\r/g, '\n');
  const control = text.search(/(?![\t\n\u0085])\p{Cc}/u);
  if (control >= 0) {
    refuse(file, 'holds a control character. Save it as plain text, in UTF-8', lineAt(text, control));
  }
  return text;
}

function decode(file: string, bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const text = bytes.toString();
    refuse(file, 'is not UTF-8 or UTF-16. Save it as UTF-8', lineAt(text, text.indexOf('\uFFFD')));
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return refuse(file, 'starts as UTF-16 but does not go on so. Save it as UTF-8');
  }
}

/** By the byte-order mark, or else by the zero half of a first character that is ASCII, as YAML prescribes. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function refuse(file: string, message: string, line?: number): never {
  throw new ConfigFailure([{ file, line, key: '', message }]);
}
