// A file that holds keys appears whole or not at all, and never in the place of another.
import { constants } from 'node:fs';
import { access, copyFile, link, lstat, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, Failure, messageOf, UsageFailure } from '../errors.ts';
import { syncFolder, UNFINISHED, writePrivateFile } from '../state/private-file.ts';

function unwritable(path: string, error: unknown): Failure {
  return new Failure(`${path} cannot be written: ${messageOf(error)}`, 'Check its folder, and that its disk has room.');
}

/** Finds out before any work is done that the file has a place. */
export async function requireFree(path: string, kind = 'a backup'): Promise<void> {
  if (await lstat(path).catch(() => undefined))
    throw new UsageFailure(`${path} exists, and ${kind} never overwrites.`, 'Name another file with --out.');
  await access(dirname(path), constants.W_OK).catch((error: unknown) => Promise.reject(unwritable(path, error)));
}

export async function writeNewFile(
  path: string,
  content: string | AsyncIterable<Uint8Array>,
  kind?: string,
): Promise<void> {
  const draft = `${path}.${process.pid}${UNFINISHED}`;
  try {
    await writePrivateFile(draft, content);
    // Unlike a rename, both refuse a name that is taken. The copy is for file systems without links.
    await link(draft, path).catch(() => copyFile(draft, path, constants.COPYFILE_EXCL));
    await syncFolder(dirname(path));
  } catch (error) {
    if (codeOf(error) === 'EEXIST') await requireFree(path, kind);
    throw error instanceof Failure ? error : unwritable(path, error);
  } finally {
    await rm(draft, { force: true });
  }
}
