import type { ApiResource, Pending } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { unlessRefused } from '../../net/api.ts';
import type { Table } from '../../programs/vault/client.ts';
import type { Mount, Secret } from '../../programs/vault/shapes.ts';
import { json } from '../../text/escape.ts';
import { some } from '../../text/words.ts';
import { neededPolicy, vaultApi } from './client.ts';
import { heldInMount } from './others.ts';

export const MANAGED = 'Managed by warrenctl';

/** Finds out while planning, and so before any change, whether an external Vault's token may write to the paths. */
export async function permitted(run: Run, paths: string[], pending: Pending): Promise<Pending> {
  if (!run.config.vault?.external) return pending;
  const granted = await (await vaultApi(run)).capabilities(paths);
  const denied = paths.filter(
    (path) => !granted[path]?.some((capability) => ['root', 'create', 'update'].includes(capability)),
  );
  if (denied.length > 0)
    throw new Failure(`VAULT_TOKEN may not write to ${denied.join(', ')}.`, neededPolicy(run.stack));
  return pending;
}

export interface Entry<Fields extends object> {
  kind: string;
  name: string;
  path: string;
  fields: Fields | ((run: Run) => Promise<Fields>);
  /** Whether one that exists is somebody else's, and so is neither changed nor removed. */
  adopts?: boolean;
  show?(fields: Fields): string;
}

/** Of what a service has, only the fields that warrenctl sets, in its order. */
export function fieldsOf<Fields extends object>(found: Record<string, unknown>, wanted: Fields): Fields {
  return Object.fromEntries(Object.keys(wanted).map((key) => [key, found[key]])) as Fields;
}

/** Settings at one path. */
export function vaultEntry<Fields extends object>({
  kind,
  name,
  path,
  fields,
  adopts,
  show = json,
}: Entry<Fields>): ApiResource {
  return {
    kind: `Vault ${kind}`,
    name,
    async observe(run) {
      const vault = await vaultApi(run);
      const found = await vault.settings(path);
      if (found && adopts) return undefined;
      const wanted = typeof fields === 'function' ? await fields(run) : fields;
      const before = found && show(fieldsOf(found, wanted));
      if (before === show(wanted)) return undefined;
      return permitted(run, [path], {
        action: found ? 'update' : 'create',
        before,
        after: show(wanted),
        perform: () => vault.set(path, wanted),
      });
    },
    async undo(run) {
      const vault = await vaultApi(run);
      return !adopts && (await vault.settings(path))
        ? { action: 'remove', perform: () => vault.delete(path) }
        : undefined;
    },
  };
}

export function vaultPolicy(name: string, policy: string, adopts = false): ApiResource {
  const entry = vaultEntry({
    kind: 'policy',
    name,
    path: `sys/policies/acl/${name}`,
    fields: { policy },
    adopts,
    show: (fields) => fields.policy,
  });
  return { ...entry, artifact: { path: `vault/policies/${name}.hcl`, content: policy } };
}

/** A role of a secrets engine or a login method. It is rendered at its path in Vault. */
export function vaultRole(path: string, fields: object, adopts = false): ApiResource {
  return {
    ...vaultEntry({ kind: 'role', name: path, path, fields, adopts }),
    artifact: { path: `vault/${path}.json`, content: json(fields) },
  };
}

export async function findMount(run: Run, table: Table, path: string): Promise<Mount | undefined> {
  return (await (await vaultApi(run)).mounts(table))[`${path}/`];
}

type NewMount = Pick<Mount, 'type' | 'options'> & { config?: object | null };

/** A secrets engine or a login method. One that is there is adopted; only a purge removes warrenctl's own. */
export function vaultMount(table: Table, path: string, mount: NewMount): ApiResource {
  const describe = ({ type, options }: NewMount): string =>
    type === 'kv' ? `kv version ${options?.version ?? 1}` : type;
  return {
    kind: 'Vault mount',
    name: table === 'auth' ? `auth/${path}` : path,
    livesIn: 'vault',
    async observe(run) {
      const found = await findMount(run, table, path);
      if (found && describe(found) !== describe(mount)) {
        throw new Failure(
          `Vault's mount ${path} should be ${describe(mount)} but is ${describe(found)}.`,
          'It was left as it is. Name another mount in the pki section.',
        );
      }
      const perform = async (): Promise<unknown> =>
        (await vaultApi(run)).set(`sys/${table}/${path}`, { ...mount, description: MANAGED });
      return found
        ? undefined
        : permitted(run, [`sys/${table}/${path}`], { action: 'create', note: describe(mount), perform });
    },
    async undo(run, purge) {
      if (!purge || (await findMount(run, table, path))?.description !== MANAGED) return undefined;
      const others = await unlessRefused(heldInMount(run, table === 'auth' ? `auth/${path}` : path, mount.type), 403);
      if (!others || others.length > 0) {
        const note = others ? `it also holds ${some(others)}` : 'this token may not list what else it holds';
        return { action: 'keep', note, perform: async () => {} };
      }
      return {
        action: 'remove',
        irreversible: true,
        perform: async () => (await vaultApi(run)).delete(`sys/${table}/${path}`),
      };
    },
  };
}

export type SecretData = Record<string, string>;

/** The latest version of a KV version 2 secret. */
export async function readSecret(run: Run, mount: string, path: string): Promise<Secret | undefined> {
  return (await vaultApi(run)).secret(mount, path);
}

/** A secret that is made once and never overwritten. */
export function vaultSecret(mount: string, path: string, make: () => SecretData): ApiResource {
  return {
    kind: 'Vault secret',
    name: `${mount}/${path}`,
    async observe(run) {
      const vault = await vaultApi(run);
      if (await readSecret(run, mount, path)) return undefined;
      if (await vault.settings(`${mount}/metadata/${path}`)) {
        throw new Failure(
          `The secret ${mount}/${path} was deleted, and a new one would not match the brokers' data.`,
          'Bring it back with `vault kv undelete`.',
        );
      }
      // With cas 0, Vault itself refuses to write over a secret.
      const perform = (): Promise<unknown> => vault.setSecret(mount, path, { ...make(), made_by: 'warrenctl' }, 0);
      return permitted(run, [`${mount}/data/${path}`], { action: 'create', note: 'random, not shown', perform });
    },
    async undo(run, purge) {
      if (!purge || (await readSecret(run, mount, path))?.data['made_by'] !== 'warrenctl') return undefined;
      return {
        action: 'remove',
        irreversible: true,
        perform: async () => (await vaultApi(run)).deleteSecret(mount, path),
      };
    },
  };
}
