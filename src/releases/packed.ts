import { createReadStream, existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { writePrivateFile } from '../state/private-file.ts';
import { cachePath } from './cache.ts';

/** A gzipped copy of a file, kept in the cache under the file's digest. Undefined where the cache cannot be written. */
export async function packedCopy(file: string, digest: string): Promise<string | undefined> {
  const path = cachePath('packed', `${digest}.gz`);
  if (existsSync(path)) return path;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    const gzip = createGzip({ level: 2, chunkSize: 2 ** 20 });
    await pipeline(createReadStream(file, { highWaterMark: 2 ** 20 }), gzip, (packed) =>
      writePrivateFile(path, packed),
    );
    return path;
  } catch {
    return undefined;
  }
}
