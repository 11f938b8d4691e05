import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Failure, messageOf } from '../errors.ts';
import { writePrivateFile } from '../state/private-file.ts';
import { cachePath } from './cache.ts';
import { download } from './download.ts';
import { releaseFiles, type Downloads, type Release, type ReleaseFiles } from './publishers.ts';
import { checkSignature, DISTRUST } from './signature.ts';
import { unpack } from './unpack.ts';

const MIB = 1024 * 1024;

const underWay = new Map<string, Promise<void>>();

/** The path of a release's executable, verified against the publisher's signed checksums and kept in the cache. */
export async function fetchRelease(release: Release, downloads: Downloads): Promise<string> {
  const files = releaseFiles(release, downloads);
  // What one key vouched for is not offered to a configuration that pins another.
  const folder = `${release.product}_${release.version}_${release.arch}`;
  const path = cachePath('releases', files.fingerprint, folder, files.executable);
  if (existsSync(path)) return path;
  const fetching = underWay.get(path) ?? fetchInto(path, files).finally(() => underWay.delete(path));
  underWay.set(path, fetching);
  await fetching;
  return path;
}

/** Nothing touches the disk before it is verified. */
async function fetchInto(path: string, files: ReleaseFiles): Promise<void> {
  const expected = await signedDigest(files);
  const archive = await download(files.archive, 1024 * MIB);
  const actual = createHash('sha256').update(archive).digest('hex');
  if (actual !== expected) {
    throw new Failure(`${files.archive} should have the SHA-256 ${expected} but has ${actual}.`, DISTRUST);
  }
  const executable = await unpack(files, archive);
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writePrivateFile(path, executable, 0o700);
  } catch (error) {
    throw new Failure(
      `The cache cannot be written: ${messageOf(error)}`,
      'Set XDG_CACHE_HOME to a folder of yours that has room.',
    );
  }
}

/** The archive's SHA-256, from checksums that the pinned key has signed. */
export async function signedDigest(files: ReleaseFiles): Promise<string> {
  const checksums = await download(files.checksums, MIB);
  const signature = await download(files.signature, MIB);
  await checkSignature(files, { checksums, signature, key: await download(files.key, MIB) });
  const lines = [...checksums.toString().matchAll(/^([\da-f]{64}) [ *](?:\.\/)?(.+)$/gm)];
  const digest = lines.find(([, , name]) => name === files.archiveName)?.[1];
  if (digest) return digest;
  throw new Failure(
    `${files.checksums} does not list ${files.archiveName}.`,
    'Check that this version was released for this architecture.',
  );
}
