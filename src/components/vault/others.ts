// What people and other tools have put into Vault beside warrenctl's own things.
import type { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import type { Vault } from '../../programs/vault/client.ts';
import { vaultApi } from './client.ts';

/** Enough to name some. One is enough to keep a mount. */
const MOST_FOUND = 50;
const BUILT_IN = ['system', 'identity', 'cubbyhole', 'token'];
/** The names that warrenctl's own policy lets it give to roles. */
const OWN_ROLE = /^(rabbit(mq(-job-.*)?|-app-.*)?|warrenctl-(job-.*|access))$/;

const encoded = (path: string): string => path.split('/').map(encodeURIComponent).join('/');

async function othersSecrets(vault: Vault, mount: string): Promise<string[]> {
  const found: string[] = [];
  const folders = [''];
  for (const folder of folders) {
    for (const key of await vault.list(`${mount}/metadata/${encoded(folder)}`)) {
      const path = folder + key;
      if (key.endsWith('/')) folders.push(path);
      else if (!(await isOwnSecret(vault, mount, path))) found.push(`${mount}/${path}`);
      if (found.length === MOST_FOUND) return found;
    }
  }
  return found;
}

/** warrenctl may read only its own folder, and marks what it makes there. */
async function isOwnSecret(vault: Vault, mount: string, path: string): Promise<boolean> {
  if (!path.startsWith('rabbitmq/')) return false;
  const secret = await unlessRefused(vault.secret(mount, encoded(path)), 403);
  return secret?.data['made_by'] === 'warrenctl';
}

/** The secrets or roles of others in a mount that warrenctl made. */
export async function heldInMount(run: Run, path: string, type: string, vault?: Vault): Promise<string[]> {
  const api = vault ?? (await vaultApi(run));
  if (type === 'kv') return othersSecrets(api, path);
  if (type !== 'pki' && type !== 'jwt') return [];
  const folder = `${path}/${type === 'pki' ? 'roles' : 'role'}`;
  return (await api.list(folder)).filter((name) => !OWN_ROLE.test(name)).map((name) => `${folder}/${name}`);
}

/** Everything of others' in a Vault that warrenctl runs. */
export async function heldInVault(run: Run, vault: Vault, mark: string): Promise<string[]> {
  const found: string[] = [];
  for (const table of ['mounts', 'auth'] as const) {
    for (const [name, { type, description }] of Object.entries(await vault.mounts(table))) {
      const path = (table === 'auth' ? 'auth/' : '') + name.slice(0, -1);
      if (BUILT_IN.includes(type.replace(/^ns_/, '')) || type === 'agent_registry') continue;
      found.push(...(description.startsWith(mark) ? await heldInMount(run, path, type, vault) : [`the mount ${path}`]));
    }
  }
  return found;
}
