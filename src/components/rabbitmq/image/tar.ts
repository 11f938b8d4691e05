import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { posix } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';

const BLOCK = 512;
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

/** Gives a function that hands on the next so many bytes of a stream, piece by piece. */
function reader(source: AsyncIterable<Buffer>): (length: number, use: (piece: Buffer) => unknown) => Promise<boolean> {
  const chunks = source[Symbol.asyncIterator]();
  let rest: Buffer = Buffer.alloc(0);
  return async (length, use) => {
    for (let left = length; left > 0;) {
      if (rest.length === 0) {
        const next = await chunks.next();
        if (next.done) return false;
        rest = next.value;
      }
      const piece = rest.subarray(0, Math.min(left, rest.length));
      rest = rest.subarray(piece.length);
      left -= piece.length;
      use(piece);
    }
    return true;
  };
}

function field(header: Buffer, start: number, length: number): string {
  return header.toString('utf8', start, start + length).split('\0')[0] ?? '';
}

function isHeader(block: Buffer): boolean {
  const sum = block.reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 0x20 : byte), 0);
  return block.length === BLOCK && sum === Number.parseInt(field(block, 148, 8), 8);
}

async function readFiles(source: AsyncIterable<Buffer>): Promise<Map<string, TarFile>> {
  const read = reader(source);
  const files = new Map<string, TarFile>();
  const links = new Map<string, string>();
  for (let isFirst = true; ; isFirst = false) {
    const pieces: Buffer[] = [];
    const isWhole = await read(BLOCK, (piece) => pieces.push(piece));
    const header = Buffer.concat(pieces.splice(0));
    if (isWhole && header.every((byte) => byte === 0)) break;
    if (isFirst && !isHeader(header)) throw new Error('it is not a tar file, plain or gzipped');
    if (!isHeader(header)) throw new Error(isWhole ? 'a header in it is damaged' : 'it is cut short');
    const name = posix.normalize(field(header, 0, 100));
    const size = Number.parseInt(field(header, 124, 12), 8) || 0;
    const hash = createHash('sha256');
    const isKept = size <= MOST_KEPT;
    if (!(await read(size, (piece) => hash.update(piece) && isKept && pieces.push(piece))))
      throw new Error('it is cut short');
    await read(-size & (BLOCK - 1), () => {});
    // Docker before 25 saves a repeated layer as a symbolic link.
    if (field(header, 156, 1) === '2') links.set(name, posix.join(posix.dirname(name), field(header, 157, 100)));
    else files.set(name, { sha256: hash.digest('hex'), content: isKept ? Buffer.concat(pieces) : undefined });
  }
  // gzip's own checksum comes last.
  await read(Infinity, () => {});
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
