import * as z from 'zod';
import { createReadStream } from 'node:fs';
import { joined } from '../async.ts';
import { Failure, messageOf, UsageFailure } from '../errors.ts';
import { decryptStream, encryptStream, type Protection } from '../state/encryption.ts';
import { tarEntries, tarOf } from './tar.ts';
import { type Files, fromJson, inMemory, type Saved, type Spool, toJson } from './content.ts';
import { writeNewFile } from './new-file.ts';

/** 1 has a zip file inside, and 2 a tar file, which a stream and a server's own tools can write. */
export const ARCHIVE_FORMAT = 2;
const MOST_IN_MEMORY = 2 ** 20;

const manifestSchema = z.object({
  format: z.literal([1, ARCHIVE_FORMAT]),
  name: z.string(),
  created: z.string(),
  datacenter: z.string(),
  hosts: z.array(z.string()),
  /** Only in one that a server made, which holds no state: the id of the state folder that goes with it. */
  cluster: z.string().optional(),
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

/** Writes a tar file, encrypted with age. Snapshots are compressed already. */
export async function writeArchive(
  path: string,
  { manifest, state, files }: Omit<Archive, 'manifest'> & { manifest: Omit<Manifest, 'format'> },
  protection: Protection,
): Promise<void> {
  const all = {
    'manifest.json': toJson({ ...manifest, format: ARCHIVE_FORMAT }),
    'state.json': toJson(state),
    ...files,
  };
  const entries = Object.entries(all).map(([name, { size, read }]) => ({ name, size, content: read() }));
  await writeNewFile(path, await encryptStream(tarOf(entries), protection));
}

async function unpack(plain: AsyncGenerator<Uint8Array>, spool: Spool): Promise<Files> {
  const first = Buffer.from((await plain.next()).value ?? []);
  const whole = (async function* () {
    yield first;
    yield* plain;
  })();
  if (first.toString('latin1', 0, 2) === 'PK') {
    const zipped = (await import('fflate')).unzipSync(await joined(whole));
    return Object.fromEntries(Object.entries(zipped).map(([name, bytes]) => [name, inMemory(bytes)]));
  }
  const files: Files = {};
  for await (const { name, size, content } of tarEntries(whole))
    files[name] = size > MOST_IN_MEMORY ? await spool.keep(content) : inMemory(await joined(content));
  return files;
}

async function* readFile(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (error) {
    throw new UsageFailure(`The backup cannot be read: ${messageOf(error)}`);
  }
}

/** Reads all of it, so that one which is damaged at its end is refused before any of it is used. */
export async function readArchive(path: string, spool: Spool): Promise<Archive> {
  let format: unknown;
  try {
    const all = await unpack(decryptStream(readFile(path), path), spool);
    const { 'manifest.json': manifestFile, 'state.json': stateFile, ...files } = all;
    const document = (await fromJson(manifestFile)) as { format?: unknown };
    format = document.format;
    const manifest = manifestSchema.parse(document);
    const state = manifest.cluster ? {} : z.record(z.string(), z.string()).parse(await fromJson(stateFile));
    if (Object.values(manifest.parts).every((part) => part.files.every((name) => files[name])))
      return { manifest, state, files };
  } catch (error) {
    // Any other is refused below. A parser's own message could quote secrets.
    if (error instanceof Failure) throw error;
  }
  if (typeof format === 'number' && format > ARCHIVE_FORMAT) {
    throw new Failure(
      `${path} has format ${format}, and this warrenctl reads only up to format ${ARCHIVE_FORMAT}.`,
      'Upgrade warrenctl. Nothing was changed.',
    );
  }
  throw new Failure(`${path} is not a whole backup of warrenctl's.`, 'Name a file that `warrenctl backup` wrote.');
}
