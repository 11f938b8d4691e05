// Reads and writes tar files as streams.
import { posix } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Header } from 'tar-stream';
import type { Bytes } from '../async.ts';

const END = Buffer.alloc(512);

export interface TarEntry {
  name: string;
  size: number;
  /** For a symbolic link: the entry that it names. */
  target?: string;
  /** To be read to its end before the next entry is asked for. */
  content: Bytes;
}

const library = async (): Promise<typeof import('tar-stream')> => (await import('tar-stream')).default;

/** Reads the source to its end, where its own checksum is. Throws with the reason why the file is not whole. */
export async function* tarEntries(source: Bytes): AsyncGenerator<TarEntry> {
  const extract = (await library()).extract({ allowUnknownFormat: true } as object);
  let [hasEntry, tail] = [false, Buffer.alloc(0)];
  async function* watched(): AsyncGenerator<Uint8Array> {
    for await (const piece of source) {
      tail = Buffer.concat([tail, piece.subarray(-END.length)]).subarray(-END.length);
      yield piece;
    }
  }
  const explain = (error: Error): Error => {
    if (!/^(Unexpected end of data|Invalid (tar )?header)/.test(error.message)) return error;
    if (!hasEntry) return new Error('it is not a tar file, plain or gzipped');
    return new Error(error.message.startsWith('Invalid') ? 'a header in it is damaged' : 'it is cut short');
  };
  async function* explained<T>(pieces: AsyncIterable<unknown>): AsyncGenerator<T> {
    try {
      yield* pieces as AsyncIterable<T>;
    } catch (error) {
      throw explain(error as Error);
    }
  }
  // A failure reaches the reader through `extract`.
  pipeline(watched(), extract as unknown as Writable).catch((error: Error) => extract.destroy(error));
  for await (const entry of explained<AsyncIterable<unknown> & { header: Header }>(extract)) {
    hasEntry = true;
    const { type, size, linkname } = entry.header;
    const name = posix.normalize(entry.header.name);
    const target = type === 'symlink' ? posix.join(posix.dirname(name), linkname) : undefined;
    yield { name, size, target, content: explained(entry) };
  }
  // The library takes a file that ends between two entries for a whole one.
  if (!tail.equals(END)) throw explain(new Error('Unexpected end of data'));
}

export async function* tarOf(entries: TarEntry[]): AsyncGenerator<Uint8Array> {
  const pack = (await library()).pack();
  async function fill(): Promise<void> {
    for (const { name, size, content } of entries)
      await pipeline(content, pack.entry({ name, size, mode: 0o600 }) as unknown as Writable);
    pack.finalize();
  }
  fill().catch((error: Error) => pack.destroy(error));
  yield* pack as AsyncIterable<Uint8Array>;
}
