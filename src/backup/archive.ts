import * as z from 'zod';
import { constants } from 'node:fs';
import { access, copyFile, link, lstat, readFile, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { unzipSync, zipSync } from 'fflate';
import type { Saved } from '../engine/life.ts';
import { codeOf, Failure, messageOf, UsageFailure } from '../errors.ts';
import { decrypt, encrypt, type Protection } from '../state/encryption.ts';
import { syncFolder, UNFINISHED, writePrivateFile } from '../state/private-file.ts';
import { json } from '../text/escape.ts';

const FORMAT = 1;

const manifestSchema = z.object({
  format: z.literal(FORMAT),
  name: z.string(),
  created: z.string(),
  datacenter: z.string(),
  hosts: z.array(z.string()),
  /** By component: its files, and the settings that they were made under. */
  parts: z.record(
    z.string(),
    z.object({
      files: z.array(z.string()),
      version: z.string().optional(),
      settings: z.record(z.string(), z.string()),
    }),
  ),
});

export type Manifest = z.output<typeof manifestSchema>;

export interface Archive extends Saved {
  manifest: Manifest;
}

const toJson = (value: object): Uint8Array => Buffer.from(json(value));

export function fromJson(bytes: Uint8Array | undefined): unknown {
  return JSON.parse(new TextDecoder().decode(bytes));
}

function unwritable(path: string, error: unknown): Failure {
  return new Failure(`${path} cannot be written: ${messageOf(error)}`, 'Check its folder, and that its disk has room.');
}

/** Finds out before any snapshot is taken that the archive has a place. */
export async function requireFree(path: string): Promise<void> {
  if (await lstat(path).catch(() => undefined))
    throw new UsageFailure(`${path} exists, and a backup never overwrites.`, 'Name another file with --out.');
  await access(dirname(path), constants.W_OK).catch((error: unknown) => Promise.reject(unwritable(path, error)));
}

/** Writes a zip file, encrypted with age. It appears whole or not at all, and never in the place of another. */
export async function writeArchive(
  path: string,
  { manifest, state, files }: Omit<Archive, 'manifest'> & { manifest: Omit<Manifest, 'format'> },
  protection: Protection,
): Promise<void> {
  const entries = { 'manifest.json': toJson({ format: FORMAT, ...manifest }), 'state.json': toJson(state), ...files };
  // Snapshots are compressed already.
  const sealed = await encrypt(zipSync(entries, { level: 0 }), protection);
  const draft = `${path}.${process.pid}${UNFINISHED}`;
  try {
    await writePrivateFile(draft, sealed);
    // Unlike a rename, both refuse a name that is taken. The copy is for file systems without links.
    await link(draft, path).catch(() => copyFile(draft, path, constants.COPYFILE_EXCL));
    await syncFolder(dirname(path));
  } catch (error) {
    if (codeOf(error) === 'EEXIST') await requireFree(path);
    throw unwritable(path, error);
  } finally {
    await rm(draft, { force: true });
  }
}

export async function readArchive(path: string): Promise<Archive> {
  const sealed = await readFile(path).catch((error: unknown) => {
    throw new UsageFailure(`The backup cannot be read: ${messageOf(error)}`);
  });
  const plain = await decrypt(sealed, path);
  let format: unknown;
  try {
    const { 'manifest.json': manifestFile, 'state.json': stateFile, ...files } = unzipSync(plain);
    const document = fromJson(manifestFile) as { format?: unknown };
    format = document.format;
    const manifest = manifestSchema.parse(document);
    const state = z.record(z.string(), z.string()).parse(fromJson(stateFile));
    if (Object.values(manifest.parts).every((part) => part.files.every((name) => files[name])))
      return { manifest, state, files };
  } catch {
    // Refused below. A parser's own message could quote secrets.
  }
  if (typeof format === 'number' && format > FORMAT) {
    throw new Failure(
      `${path} has format ${format}, and this warrenctl reads only format ${FORMAT}.`,
      'Upgrade warrenctl. Nothing was changed.',
    );
  }
  throw new Failure(`${path} is not a whole backup of warrenctl's.`, 'Name a file that `warrenctl backup` wrote.');
}
