import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { createGunzip } from 'node:zlib';
import { tarEntries } from '../archive/tar.ts';
import { joined } from '../async.ts';
import { Failure, messageOf } from '../errors.ts';
import { writePrivateFile } from '../state/private-file.ts';
import { cachePath } from './cache.ts';
import { download } from './download.ts';
import { releaseFiles, type Downloads, type Release, type ReleaseFiles } from './publishers.ts';
import { checkSignature, DISTRUST } from './signature.ts';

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
    const cure = 'Set XDG_CACHE_HOME to a folder of yours that has room.';
    throw new Failure(`The cache cannot be written: ${messageOf(error)}`, cure);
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

/** The executable out of a release's archive. No name in the archive ever becomes a path. */
async function unpack(files: ReleaseFiles, archive: Buffer): Promise<Uint8Array> {
  const cure = `The archive should hold ${files.executable} at its top level.`;
  const extract = files.format === 'zip' ? fromZip : fromTar;
  const executable = await extract(archive, files.executable).catch((error: unknown) => {
    throw new Failure(`${files.archive} cannot be unpacked: ${messageOf(error)}`, cure);
  });
  if (!executable?.length) throw new Failure(`${files.archive} holds no ${files.executable}.`, cure);
  return executable;
}

async function fromZip(archive: Buffer, name: string): Promise<Uint8Array | undefined> {
  const { unzip } = await import('fflate');
  return new Promise((resolve, reject) => {
    unzip(archive, { filter: (file) => file.name === name }, (error, found) =>
      error ? reject(error) : resolve(found[name]),
    );
  });
}

async function fromTar(archive: Buffer, name: string): Promise<Uint8Array | undefined> {
  const plain = createGunzip({ chunkSize: 2 ** 20 }).end(archive);
  let found: Uint8Array | undefined;
  for await (const entry of tarEntries(plain)) {
    const content = await joined(entry.content);
    if (entry.name === name) found = content;
  }
  return found;
}
