import { readFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { execa } from 'execa';
import { Failure } from '../src/errors.ts';
import { cached, type Log } from './cache.ts';
import { bootstrap } from './debian.ts';
import { DHCP_CLIENTS, DOCKER, ROOTS, type Suite } from './packages.ts';

export interface HostSpec {
  root: keyof typeof ROOTS | { archive: string };
  /** How a host without systemd gets its address. The default is udhcpc. */
  dhcp?: keyof typeof DHCP_CLIENTS;
  /** Start with Docker installed. */
  docker?: boolean;
  /** Start with the lab's Vault and Nomad uploaded, and not yet installed. */
  stocked?: boolean;
}

const UBUNTU_LIKE = join(import.meta.dirname, 'ubuntu-like.sh');

/** Puts the user's own archive in place of a named root, where a setting such as WARREN_LAB_ROOT_OPENRC gives one. */
export function withOwnRoot(spec: HostSpec): HostSpec {
  if (typeof spec.root !== 'string') return spec;
  const archive = process.env[`WARREN_LAB_ROOT_${spec.root.toUpperCase().replace('-', '_')}`];
  return archive ? { ...spec, root: { archive } } : spec;
}

/** The Debian suite whose packages the lab offers to this host. An archive gets none. */
export function suiteOf({ root }: HostSpec): Suite | undefined {
  return typeof root === 'string' ? ROOTS[root].suite : undefined;
}

async function unpackedArchive(archive: string, log: Log): Promise<string> {
  const { size, mtimeMs } = await stat(archive).catch(() => {
    throw new Failure(`There is no root file system archive at ${archive}.`);
  });
  return cached({ name: 'root-archive', inputs: [archive, size, mtimeMs], log }, async (folder) => {
    await execa`tar --extract --numeric-owner --file ${archive} --directory ${folder}`;
  });
}

/** Gives the read-only root that a host's overlay is laid on. */
export function rootFor({ root, dhcp = 'udhcpc', docker }: HostSpec, log: Log): Promise<string> {
  if (typeof root !== 'string') return unpackedArchive(resolve(root.archive), log);
  const { suite, packages } = ROOTS[root];
  const all = [...packages, ...(root === 'openrc' ? DHCP_CLIENTS[dhcp] : []), ...(docker ? DOCKER[suite] : [])];
  const name = ['root', root, root === 'openrc' && dhcp, docker && 'docker'].filter(Boolean).join('-');
  const scripts = root === 'ubuntu-like' ? [readFileSync(UBUNTU_LIKE, 'utf8')] : [];
  return cached({ name, inputs: [suite, all, ...scripts], log }, async (folder) => {
    await bootstrap(suite, folder, ['--variant=apt', `--include=${all.join(',')}`]);
    for (const input of scripts) await execa({ input })`chroot ${folder} /bin/sh`;
  });
}
