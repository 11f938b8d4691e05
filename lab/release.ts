import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { packageRoot } from '../src/package.ts';

/** The release that first wrote format 1 of the configuration, the state, the hosts' records and backups. */
export const FIRST_RELEASE = 'bcaf42e';

/** The release that first wrote format 2 of the backup, and the last whose states have no generation. */
export const SECOND_RELEASE = '45cd52f';

/** Builds an earlier commit of this repository in a new folder, with the libraries that it had, and gives its program. */
export async function buildRelease(commit: string, folder: string): Promise<string> {
  await mkdir(folder);
  await execa({ cwd: packageRoot })`git archive ${commit}`.pipe({ cwd: folder })`tar x`;
  await execa({ cwd: folder })`npm ci --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund`;
  await execa({ cwd: folder })`node scripts/build.js`;
  return join(folder, 'bin/warrenctl.js');
}
