import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Failure, messageOf } from '../errors.ts';
import { cachePath } from './cache.ts';

// A file system's clock is coarse: a file this fresh could change again and keep its times.
const SETTLED_MS = 2000;

const underWay = new Map<string, Promise<string>>();

/** A file's SHA-256, remembered between runs for as long as the file stays the same. */
export async function fileDigest(path: string): Promise<string> {
  const file = resolve(path);
  const digest = underWay.get(file) ?? recallOrHash(file).finally(() => underWay.delete(file));
  underWay.set(file, digest);
  return digest.catch((error: unknown) => {
    throw new Failure(`${path} cannot be read: ${messageOf(error)}`, 'Check that the path names a file you may read.');
  });
}

async function recallOrHash(file: string): Promise<string> {
  const { size, mtimeNs, ctimeNs, ctimeMs, ino } = await stat(file, { bigint: true });
  const identity = [size, mtimeNs, ctimeNs, ino].join('-');
  const note = cachePath('digests', createHash('sha256').update(file).digest('hex'));
  const [, noted, remembered] = /^(\S+) ([\da-f]{64})\n$/.exec(await readFile(note, 'utf8').catch(() => '')) ?? [];
  if (remembered && noted === identity) return remembered;

  const settled = Date.now() - Number(ctimeMs) > SETTLED_MS;
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(file, { highWaterMark: 1 << 20 })) hash.update(chunk);
  const digest = hash.digest('hex');
  if (!settled) return digest;
  // Without the note the next run only takes longer.
  await mkdir(dirname(note), { recursive: true, mode: 0o700 }).catch(() => {});
  await writeFile(note, `${identity} ${digest}\n`).catch(() => {});
  return digest;
}
