// Pinned releases from conda-forge, through the micromamba that is on PATH.
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { Failure } from '../src/errors.ts';
import { cached, cacheFolder, type Log } from './cache.ts';
import { onPath } from './machine.ts';

/** Installs packages in `prefix`. No setting of the machine can add a channel, and no download is kept. */
export async function condaInstall(prefix: string, packages: string[], options: string[] = []): Promise<void> {
  const micromamba = onPath('micromamba');
  if (!micromamba) throw new Failure('There is no micromamba on PATH.');
  const root = `${prefix}.downloads`;
  await execa({ stdin: 'ignore', env: { CONDA_PKGS_DIRS: join(root, 'pkgs') } })`${micromamba} create --yes --quiet
    --root-prefix ${root} --prefix ${prefix} --override-channels --channel conda-forge ${options} ${packages}`;
  await rm(root, { recursive: true, force: true });
}

export const condaFolder = (name: string, version: string): string => cacheFolder(`${name}-${version}`, 'conda-forge');

/** The path of a program that is one file, and needs only the C library. */
export async function condaProgram(name: string, version: string, log: Log): Promise<string> {
  const folder = await cached({ name: `${name}-${version}`, inputs: 'conda-forge', log }, async (partial) => {
    const prefix = join(partial, 'prefix');
    await condaInstall(prefix, [`${name}==${version}`], ['--no-deps', '--always-copy']);
    await rename(join(prefix, 'bin', name), join(partial, name));
    await rm(prefix, { recursive: true });
  });
  return join(folder, name);
}
