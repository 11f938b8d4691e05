// The files of a backup, which may be larger than the memory.
import { createCipheriv, randomBytes } from 'node:crypto';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { type Bytes, joined } from '../async.ts';
import { Failure, messageOf } from '../errors.ts';
import { UNFINISHED } from '../state/private-file.ts';

const CHUNK = 2 ** 16;

/** A file of a backup. It can be read more than once. */
export interface Content {
  size: number;
  read(): Bytes;
}

export type Files = Record<string, Content>;

/** What a backup holds: the state's values, and every component's files. */
export interface Saved {
  state: Record<string, string>;
  files: Files;
}

export function inMemory(bytes: Uint8Array): Content {
  return { size: bytes.length, read: () => [bytes] };
}

export function toJson(value: object): Content {
  return inMemory(Buffer.from(`${JSON.stringify(value, null, 2)}\n`));
}

export async function fromJson(content: Content | undefined): Promise<unknown> {
  return JSON.parse((await joined(content?.read() ?? [])).toString());
}

/** Holds streams on a folder's disk: in files that have no name, under keys that only this process has. */
export class Spool {
  private readonly folder: string;
  private readonly files: { close(): Promise<void> }[] = [];

  constructor(folder: string) {
    this.folder = folder;
  }

  async keep(source: Bytes): Promise<Content> {
    const noRoom = (error: unknown): never => {
      throw new Failure(
        `A snapshot cannot be held in ${this.folder}: ${messageOf(error)}`,
        'Check that the folder is yours to write, and that its disk has room.',
      );
    };
    const path = join(this.folder, `.${randomBytes(6).toString('hex')}${UNFINISHED}`);
    const file = await open(path, 'wx+', 0o600).catch(noRoom);
    this.files.push(file);
    await rm(path);
    const key = randomBytes(32);
    const newCipher = (): ReturnType<typeof createCipheriv> => createCipheriv('aes-256-ctr', key, Buffer.alloc(16));
    const cipher = newCipher();
    let size = 0;
    for await (const chunk of source) {
      await file.appendFile(cipher.update(chunk)).catch(noRoom);
      size += chunk.length;
    }
    return {
      size,
      async *read() {
        const [decipher, buffer] = [newCipher(), Buffer.alloc(CHUNK)];
        for (let position = 0; position < size;) {
          const { bytesRead } = await file.read(buffer, 0, CHUNK, position);
          position += bytesRead;
          yield decipher.update(buffer.subarray(0, bytesRead));
        }
      },
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.files.splice(0).map((file) => file.close()));
  }
}

export async function withSpool<T>(folder: string, work: (spool: Spool) => Promise<T>): Promise<T> {
  const spool = new Spool(folder);
  try {
    return await work(spool);
  } finally {
    await spool.close();
  }
}
