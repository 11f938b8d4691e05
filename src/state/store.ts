import { createHash } from 'node:crypto';
import { readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { codeOf, Failure, messageOf, UsageFailure } from '../errors.ts';
import { json } from '../text/escape.ts';
import { decrypt, encrypt, isEncrypting, type Protection } from './encryption.ts';
import { syncFolder, UNFINISHED, writePrivateFile } from './private-file.ts';

const FORMAT = 1;
const PLAIN = 'state.json';
const ENCRYPTED = 'state.json.age';
const IGNORE = '.gitignore';
const MANAGED = '# Managed by warrenctl.';

const RUN = `${Math.round(performance.timeOrigin)}-${process.pid}`;

const documentSchema = z.object({
  format: z.literal(FORMAT),
  protection: z.string(),
  replaces: z.string().optional(),
  // Not z.record, which would drop a key named __proto__.
  values: z.custom<Record<string, string>>(
    (values) => values instanceof Object && Object.values(values).every((value) => typeof value === 'string'),
  ),
});

export type Values = ReadonlyMap<string, string>;

/** The state as one file held it. */
export interface Stored {
  name: string;
  digest: string;
  /** From `protectionName`. An age file does not tell who can open it. */
  protection: string;
  /** The digest of the file of the other kind that this one took over from. */
  replaces?: string;
  values: Values;
  /** That file is still there, because a run was cut short. */
  leftover?: boolean;
}

/** The same text for settings that protect the state alike. */
export function protectionName({ passphrase, recipients }: Protection): string {
  if (recipients) return [...new Set(recipients)].sort().join(' ');
  return passphrase ? 'passphrase' : 'none';
}

export function protectionNamed(name: string): Protection {
  if (name === 'none') return {};
  return name === 'passphrase' ? { passphrase: true } : { recipients: name.split(' ') };
}

/** What the folder holds now. A file that is still the `known` one is not decrypted again. */
export async function readStored(folder: string, known?: Stored): Promise<Stored | undefined> {
  const plain = await readOne(folder, PLAIN, known);
  const encrypted = await readOne(folder, ENCRYPTED, known);
  if (!plain || !encrypted) return plain ?? encrypted;
  if (encrypted.replaces === plain.digest) return { ...encrypted, leftover: true };
  if (plain.replaces === encrypted.digest) return { ...plain, leftover: true };
  if (changedKeys(plain.values, encrypted.values).length === 0) return { ...encrypted, leftover: true };
  throw new Failure(
    `${folder} holds both ${PLAIN} and ${ENCRYPTED}, and neither was made from the other.`,
    'Move the one that does not belong to this cluster out of the folder.',
  );
}

export function changedKeys(before: Values, after: Values): string[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter((key) => before.get(key) !== after.get(key));
}

async function readOne(folder: string, name: string, known?: Stored): Promise<Stored | undefined> {
  const path = join(folder, name);
  const bytes = await readFile(path).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new Failure(`The state cannot be read: ${messageOf(error)}`, `Check that ${folder} is a folder of yours.`);
  });
  if (!bytes) return undefined;
  const digest = digestOf(bytes);
  if (digest === known?.digest) return { ...known, leftover: false };
  const { protection, replaces, values } = parse(name === PLAIN ? bytes : await decrypt(bytes, path), path);
  // A file that was decrypted by hand still says how it used to be protected.
  const actual = name === PLAIN ? 'none' : protection;
  return { name, digest, protection: actual, replaces, values: new Map(Object.entries(values)) };
}

function parse(bytes: Uint8Array, path: string): z.output<typeof documentSchema> {
  let document: { format?: unknown } | undefined;
  try {
    document = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch {
    // Refused below. The parser's own message would quote the secrets around the damage.
  }
  if (typeof document?.format === 'number' && document.format > FORMAT) {
    throw new Failure(
      `${path} has format ${document.format}, and this warrenctl reads only format ${FORMAT}.`,
      'Upgrade warrenctl. The file was left as it is.',
    );
  }
  const parsed = documentSchema.safeParse(document, { jitless: true });
  if (parsed.success) return parsed.data;
  throw new Failure(`${path} is damaged.`, 'Put back a copy from a backup. Keep this one: it may hold the only keys.');
}

/** A save closes the folder to others and has git ignore it, which must not happen to one that holds anything else. */
export async function requireUnusedFolder(folder: string): Promise<void> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const isOwn = async (name: string): Promise<boolean> =>
    name === IGNORE
      ? (await readFile(join(folder, name), 'utf8')).startsWith(MANAGED)
      : /^(lock\.|conflict-|replaced-)/.test(name) || name.endsWith(UNFINISHED);
  for (const entry of entries) {
    if (entry.isDirectory() || (await isOwn(entry.name))) continue;
    throw new UsageFailure(
      `${folder} holds no state, and other files, such as ${entry.name}.`,
      'Name a new or empty folder in state.folder.',
    );
  }
}

/** Replaces the state, and removes every copy under an earlier protection. The caller holds the lock. */
export async function writeStored(
  folder: string,
  values: Values,
  protection: Protection,
  previous: Stored | undefined,
): Promise<Stored> {
  const name = isEncrypting(protection) ? ENCRYPTED : PLAIN;
  const other = name === PLAIN ? ENCRYPTED : PLAIN;
  const replaces = previous?.name === other ? previous.digest : previous?.leftover ? previous.replaces : undefined;
  const bytes = await serialise(values, protection, replaces);
  await writeIgnoreFile(folder, name === PLAIN ? [] : [IGNORE, ENCRYPTED]);
  await writePrivateFile(join(folder, name), bytes);
  const stale = (await readdir(folder)).filter((each) => each === other || each.endsWith(UNFINISHED));
  for (const each of stale) await rm(join(folder, each), { force: true });
  if (stale.length > 0) await syncFolder(folder);
  return { name, digest: digestOf(bytes), protection: protectionName(protection), replaces, values };
}

/** Keeps values in a file beside the state, and gives its path. */
export async function setAside(
  folder: string,
  why: 'conflict' | 'replaced',
  values: Values,
  protection: Protection,
): Promise<string> {
  const path = join(folder, `${why}-${RUN}.json${isEncrypting(protection) ? '.age' : ''}`);
  await writePrivateFile(path, await serialise(values, protection));
  return path;
}

async function serialise(values: Values, protection: Protection, replaces?: string): Promise<Uint8Array> {
  const sorted = Object.fromEntries([...values].sort(([a], [b]) => (a < b ? -1 : 1)));
  const document = { format: FORMAT, protection: protectionName(protection), replaces, values: sorted };
  const plain = Buffer.from(json(document));
  return isEncrypting(protection) ? encrypt(plain, protection, { armor: true }) : plain;
}

async function writeIgnoreFile(folder: string, shared: string[]): Promise<void> {
  const path = join(folder, IGNORE);
  const lines = [`${MANAGED} Only an encrypted state may be committed.`, '*'];
  const text = `${[...lines, ...shared.map((name) => `!${name}`)].join('\n')}\n`;
  if (text !== (await readFile(path, 'utf8').catch(() => ''))) await writePrivateFile(path, text);
}

function digestOf(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}
