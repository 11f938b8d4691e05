import { createGunzip } from 'node:zlib';
import { tarEntries } from '../archive/tar.ts';
import { joined } from '../async.ts';
import { Failure, messageOf } from '../errors.ts';
import type { ReleaseFiles } from './publishers.ts';

/** The executable out of a release's archive. No name in the archive ever becomes a path. */
export async function unpack(files: ReleaseFiles, archive: Buffer): Promise<Uint8Array> {
  const cure = `The archive should hold ${files.executable} at its top level.`;
  const executable = await (files.format === 'zip' ? fromZip : fromTar)(archive, files.executable).catch(
    (error: unknown) => {
      throw new Failure(`${files.archive} cannot be unpacked: ${messageOf(error)}`, cure);
    },
  );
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
