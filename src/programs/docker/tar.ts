import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { tarEntries } from '../../archive/tar.ts';

const MOST_KEPT = 2 ** 20;

export interface TarFile {
  sha256: string;
  /** Only that of a small file is kept. */
  content: Buffer | undefined;
}

async function isGzipped(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(2), 0, 2, 0).finally(() => file.close());
  return buffer.readUInt16BE() === 0x1f_8b;
}

async function readFiles(source: AsyncIterable<Buffer>): Promise<Map<string, TarFile>> {
  const files = new Map<string, TarFile>();
  const links = new Map<string, string>();
  for await (const { name, size, target, content } of tarEntries(source)) {
    const [hash, isKept] = [createHash('sha256'), size <= MOST_KEPT];
    const pieces: Uint8Array[] = [];
    for await (const piece of content) {
      hash.update(piece);
      if (isKept) pieces.push(piece);
    }
    // Docker before 25 saves a repeated layer as a symbolic link.
    if (target) links.set(name, target);
    else files.set(name, { sha256: hash.digest('hex'), content: isKept ? Buffer.concat(pieces) : undefined });
  }
  for (const [name, target] of links) {
    const file = files.get(target);
    if (file) files.set(name, file);
  }
  return files;
}

/** The files in a tar file, which may be gzipped. Nothing is unpacked. Throws with the reason why it is not whole. */
export async function readTar(path: string): Promise<Map<string, TarFile>> {
  const isPacked = await isGzipped(path);
  const file = createReadStream(path, { highWaterMark: 2 ** 20 });
  const source = isPacked ? createGunzip({ chunkSize: 2 ** 20 }) : file;
  // A failure on either side reaches the reader through `source`.
  if (source !== file) pipeline(file, source as NodeJS.WritableStream).catch(() => {});
  return readFiles(source).finally(() => source.destroy());
}
