import { type FileHandle, open } from 'node:fs/promises';
import { atLeast, compareVersions } from '../version.ts';
import type { Release } from './publishers.ts';

/** What a program needs of a host in order to start. */
export interface ProgramNeeds {
  /** Undefined for a file that is no Linux executable, such as a script. */
  arch?: string;
  /** The dynamic loader. A static program has none. */
  loader?: string;
  glibc?: string;
  sizeMiB: number;
}

const LOADERS = { amd64: '/lib64/ld-linux-x86-64.so.2', arm64: '/lib/ld-linux-aarch64.so.1' };
/** Less than any supported release takes, so that no host with room is refused. */
const LEAST_MIB = { consul: 90, vault: 190, openbao: 120, nomad: 80 };

/** The oldest glibc that a release runs on, or undefined for a static one. */
export function glibcOf({ product, version }: Omit<Release, 'arch'>): string | undefined {
  if (product !== 'nomad') return undefined;
  return atLeast(version, '1.7') ? '2.27' : '2';
}

/** What a publisher's release needs, known without downloading it. */
export function releaseNeeds(release: Release): ProgramNeeds {
  const { product, arch } = release;
  const glibc = glibcOf(release);
  return { arch, glibc, loader: glibc && LOADERS[arch], sizeMiB: LEAST_MIB[product] };
}

const MACHINES: Record<number, string> = { 3: '386', 40: 'arm', 62: 'amd64', 183: 'arm64' };
const ELF = { magic: '\u007FELF', is64Bit: 2, interpreter: 3, versionsNeeded: 0x6f_ff_ff_fe };

async function bytesAt(file: FileHandle, position: bigint, length: bigint | number): Promise<Buffer> {
  const size = Math.min(Number(length), 1 << 24);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(size), 0, size, Number(position));
  return buffer.subarray(0, bytesRead);
}

/** The program headers or the section headers. `at` is where the file's header has their place, then their size and count. */
async function tableOf(file: FileHandle, header: Buffer, at: [number, number]): Promise<Buffer[]> {
  const [size, count] = [header.readUInt16LE(at[1]), header.readUInt16LE(at[1] + 2)];
  const table = await bytesAt(file, header.readBigUInt64LE(at[0]), size * count);
  return Array.from({ length: Math.floor(table.length / size) }, (_, index) => table.subarray(index * size));
}

async function linkageOf(file: FileHandle, header: Buffer): Promise<Pick<ProgramNeeds, 'loader' | 'glibc'>> {
  const textAt = async (entry: Buffer | undefined, at: number): Promise<string> =>
    entry ? (await bytesAt(file, entry.readBigUInt64LE(at), entry.readBigUInt64LE(32))).toString('latin1') : '';
  const [segments, sections] = [await tableOf(file, header, [32, 54]), await tableOf(file, header, [40, 58])];
  const interpreter = segments.find((segment) => segment.readUInt32LE(0) === ELF.interpreter);
  const needed = sections.find((section) => section.readUInt32LE(4) === ELF.versionsNeeded);
  const names = await textAt(needed && sections[needed.readUInt32LE(40)], 24);
  return {
    loader: (await textAt(interpreter, 8)).replace(/\0.*/s, '') || undefined,
    glibc: names
      .match(/(?<=GLIBC_)[\d.]+/g)
      ?.sort(compareVersions)
      .at(-1),
  };
}

/** What an executable of the user's own needs, from its ELF headers. */
export async function fileNeeds(path: string): Promise<ProgramNeeds> {
  const file = await open(path);
  try {
    const sizeMiB = Math.ceil((await file.stat()).size / 2 ** 20);
    const header = await bytesAt(file, 0n, 64);
    if (header.length < 64 || header.toString('latin1', 0, 4) !== ELF.magic) return { sizeMiB };
    const arch = MACHINES[header.readUInt16LE(18)] ?? 'another processor';
    return { sizeMiB, arch, ...(header[4] === ELF.is64Bit && (await linkageOf(file, header))) };
  } catch (error) {
    // Headers that point outside the file. The host says what it makes of it.
    if (error instanceof RangeError) return { sizeMiB: 0 };
    throw error;
  } finally {
    await file.close();
  }
}
