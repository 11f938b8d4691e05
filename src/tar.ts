// Reads and writes tar files as streams.
import { posix } from 'node:path';
import { type Bytes, joined } from './async.ts';

const BLOCK = 512;

export interface TarEntry {
  name: string;
  size: number;
  /** For a symbolic link: the entry that it names. */
  target?: string;
  /** To be read to its end before the next entry is asked for. */
  content: Bytes;
}

/** Gives a function that hands on the next so many bytes of a stream, piece by piece, or as many as there are. */
function reader(source: AsyncIterable<Uint8Array>): (length: number) => AsyncGenerator<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]();
  let rest: Uint8Array = new Uint8Array();
  return async function* (length) {
    for (let left = length; left > 0;) {
      if (rest.length === 0) {
        const next = await chunks.next();
        if (next.done) return;
        rest = next.value;
      }
      const piece = rest.subarray(0, Math.min(left, rest.length));
      rest = rest.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  };
}

function field(header: Buffer, start: number, length: number): string {
  return header.toString('utf8', start, start + length).split('\0')[0] ?? '';
}

function checksum(block: Buffer): number {
  return block.reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 0x20 : byte), 0);
}

function isHeader(block: Buffer): boolean {
  return block.length === BLOCK && checksum(block) === Number.parseInt(field(block, 148, 8), 8);
}

const padding = (size: number): number => (BLOCK - (size % BLOCK)) % BLOCK;

/** Throws with the reason why the file is not whole. */
export async function* tarEntries(source: AsyncIterable<Uint8Array>): AsyncGenerator<TarEntry> {
  const read = reader(source);
  async function* exactly(size: number): AsyncGenerator<Uint8Array> {
    let left = size;
    for await (const piece of read(size)) {
      left -= piece.length;
      yield piece;
    }
    if (left > 0) throw new Error('it is cut short');
  }
  for (let isFirst = true; ; isFirst = false) {
    const header = await joined(read(BLOCK));
    const isWhole = header.length === BLOCK;
    if (isWhole && header.every((byte) => byte === 0)) break;
    if (isFirst && !isHeader(header)) throw new Error('it is not a tar file, plain or gzipped');
    if (!isHeader(header)) throw new Error(isWhole ? 'a header in it is damaged' : 'it is cut short');
    const name = posix.normalize(field(header, 0, 100));
    // From 8 GiB the size is binary.
    const size = header[124] === 0x80 ? header.readUIntBE(130, 6) : Number.parseInt(field(header, 124, 12), 8) || 0;
    const target = field(header, 156, 1) === '2' ? posix.join(posix.dirname(name), field(header, 157, 100)) : undefined;
    yield { name, size, target, content: exactly(size) };
    await joined(read(padding(size)));
  }
  // The checksum of what carries the file comes last.
  await joined(read(Infinity));
}

function headerOf({ name, size }: TarEntry): Buffer {
  const header = Buffer.alloc(BLOCK);
  const octal = (value: number, start: number, length: number): number =>
    header.write(value.toString(8).padStart(length - 1, '0'), start);
  header.write(name, 0, 100);
  for (const [value, start] of [
    [0o600, 100],
    [0, 108],
    [0, 116],
  ] as const)
    octal(value, start, 8);
  if (size < 8 ** 11) octal(size, 124, 12);
  else header.fill(0x80, 124, 125).writeUIntBE(size, 130, 6);
  octal(Math.floor(Date.now() / 1000), 136, 12);
  header.write('0', 156);
  header.write('ustar\u000000', 257);
  octal(checksum(header), 148, 7);
  return header.fill(' ', 155, 156);
}

export async function* tarOf(entries: TarEntry[]): AsyncGenerator<Uint8Array> {
  for (const entry of entries) {
    yield headerOf(entry);
    yield* entry.content;
    yield Buffer.alloc(padding(entry.size));
  }
  yield Buffer.alloc(2 * BLOCK);
}
