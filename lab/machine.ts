import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { execa } from 'execa';
import { Failure } from '../src/errors.ts';
import { locked, type Log } from './cache.ts';
import { MACHINE } from './packages.ts';

export const ARCH = process.arch === 'arm64' ? 'arm64' : 'amd64';

/** Says why no lab can run here, or nothing if one can. */
export function whyNoLab(): string | undefined {
  if (process.platform !== 'linux') return 'the lab needs Linux';
  if (process.getuid?.() !== 0) return 'the lab needs root';
  if (!existsSync('/usr/bin/apt-get')) return 'the lab needs a Debian or Ubuntu machine';
  return undefined;
}

export function requireLab(): void {
  const reason = whyNoLab();
  if (reason) throw new Failure(`Cannot start: ${reason}.`, 'Run it as root on Debian or Ubuntu.');
}

/** Where a program is on PATH, if it is. An absolute path stands for itself. */
export function onPath(program: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => resolve(folder, program)).find((file) => existsSync(file));
}

function missingPackages(tools: Record<string, string>): string[] {
  return [...new Set(Object.entries(tools).flatMap(([file, name]) => (onPath(file) ? [] : [name])))];
}

/** Installs whichever tools this machine lacks: the lab's own, or the packages that are given by a program or file of each. */
export async function prepareMachine(log: Log, tools: Record<string, string> = MACHINE): Promise<void> {
  requireLab();
  if (missingPackages(tools).length === 0) return;
  await locked('machine', async () => {
    const missing = missingPackages(tools);
    if (missing.length === 0) return;
    log(`Installing ${missing.join(', ')}`);
    const apt = execa({ env: { DEBIAN_FRONTEND: 'noninteractive' }, stdin: 'ignore' });
    // An unrelated source may be down; the install below says so if one that matters is.
    await apt({ reject: false })`apt-get update`;
    await apt`apt-get install --yes --no-install-recommends -o DPkg::Lock::Timeout=300 ${missing}`;
  });
}
