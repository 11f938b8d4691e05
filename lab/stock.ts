import { copyFile, link, mkdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../src/errors.ts';
import { cached, type Log } from './cache.ts';
import { labPrograms } from './programs.ts';

/** Leaves Vault and Nomad on a new disk where an interrupted `apply` would have left them, so that they need no upload. */
export async function stock(disk: string, log: Log): Promise<void> {
  const { vault, nomad } = await labPrograms(log);
  await mkdir(join(disk, 'usr/local/bin'), { recursive: true });
  for (const [name, { path }] of Object.entries({ vault, nomad })) {
    // A link to the program itself would change its times, and warrenctl would read all of it again.
    const inputs = [path, (await stat(path)).mtimeMs];
    const folder = await cached({ name: `stock-${name}`, inputs, log }, (partial) =>
      copyFile(path, join(partial, name)),
    );
    // Across file systems there is no link, and the host gets its upload.
    await link(join(folder, name), join(disk, `usr/local/bin/.warrenctl-${name}`)).catch((error: unknown) => {
      if (codeOf(error) !== 'EXDEV') throw error;
    });
  }
}
