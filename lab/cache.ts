import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { execa } from 'execa';

export type Log = (line: string) => void;

export const CACHE = process.env.WARREN_LAB_CACHE ?? '/var/cache/warrenctl-lab';

/** Runs `work` under a lock that every lab on this machine shares. The kernel frees it if this process dies. */
export async function locked<T>(name: string, work: () => Promise<T>): Promise<T> {
  await mkdir(join(CACHE, 'locks'), { recursive: true });
  const holder = execa('flock', [join(CACHE, 'locks', name), 'sh', '-c', 'echo held; exec cat']);
  await Promise.race([once(holder.stdout, 'data'), holder]);
  try {
    return await work();
  } finally {
    holder.stdin.end();
    await holder;
  }
}

/** Where the thing made from `inputs` is, or will be. */
export function cacheFolder(name: string, inputs: unknown): string {
  return join(CACHE, `${name}-${createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 10)}`);
}

/** Gives the folder that `build` fills from `inputs`. It is built once, and appears only when it is whole. */
export async function cached(
  { name, inputs, log }: { name: string; inputs: unknown; log: Log },
  build: (folder: string) => Promise<void>,
): Promise<string> {
  const folder = cacheFolder(name, inputs);
  if (existsSync(folder)) return folder;
  log(`Building ${name} in ${CACHE} (first use only)`);
  await locked(basename(folder), async () => {
    if (existsSync(folder)) return;
    const partial = `${folder}.partial`;
    await rm(partial, { recursive: true, force: true });
    await mkdir(partial, { mode: 0o755 });
    await build(partial);
    await rename(partial, folder);
  });
  return folder;
}
