// The host volumes that users declare.
import type { Config } from '../../config/types.ts';
import { BROKER_DATA, NOMAD } from './names.ts';

/** A purge deletes these, or they hold the stack's keys. */
const STACK_FOLDERS = [
  ...['consul', 'vault', 'nomad'].flatMap((name) => [`/var/lib/${name}`, `/etc/${name}.d`]),
  ...['warrenctl', 'vault-unseal', 'docker'].map((name) => `/var/lib/${name}`),
  BROKER_DATA,
  NOMAD.allocMounts,
  '/var/log/vault',
];

/** The stack's folder that a path is in, or holds. */
export function stackFolderAt(path: string): string | undefined {
  const folder = path.replace(/\/?$/, '/');
  return STACK_FOLDERS.find((own) => folder.startsWith(`${own}/`) || `${own}/`.startsWith(folder));
}

/** The names under `volumes`, on any host. */
export function usersVolumes({ hosts }: Config): string[] {
  return [...new Set(Object.values(hosts).flatMap(({ nomad }) => Object.keys(nomad?.volumes ?? {})))].sort();
}
