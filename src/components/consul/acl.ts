import { randomUUID } from 'node:crypto';
import type { ApiResource, Pending } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { type Api, Refused, unlessRefused } from '../../net/api.ts';
import { json } from '../../text/escape.ts';
import { consulApi } from './client.ts';

export const MANAGED = 'Managed by warrenctl';

/** False for an external Consul that runs without ACLs, where there are no policies or tokens to make. */
export function aclsEnabled(run: Run): Promise<boolean> {
  if (!run.config.consul?.external) return Promise.resolve(true);
  return run.onceItWorks(
    'Consul ACLs',
    async () => (await (await consulApi(run)).send({ path: '/v1/acl/token/self' })).status !== 401,
  );
}

/** Consul says "not found" with 403 or with 404, depending on its version and on what is missing. */
async function findAcl<T>(api: Api, path: string): Promise<T | undefined> {
  try {
    return (await api.find<T>(path)) ?? undefined;
  } catch (error) {
    if (error instanceof Refused && /not found|does not exist/i.test(error.message)) return undefined;
    throw error;
  }
}

/** A write that needs the permission but changes nothing, since no key was ever modified at this index. */
export const IDLE_WRITE = `?cas=${Number.MAX_SAFE_INTEGER}`;

/** Finds out while planning whether an external Consul's token may write. The request to `path` must change nothing. */
export async function requireWrite(run: Run, path: string): Promise<void> {
  if (!run.config.consul?.external) return;
  await (await consulApi(run)).requirePermission({ method: 'PUT', path, body: {} });
}

/** One kind of object under /v1/acl. */
export interface AclObject {
  kind: string;
  name: string;
  /** The path to read it at, or the way to find it. */
  find(api: Api, run: Run): Promise<{ ID?: string; AccessorID?: string } | undefined>;
  /** The fields that warrenctl sets, and the same fields of what was found. */
  wanted(run: Run): Promise<object> | object;
  comparable(found: never): object;
  /** Sent when it is created, and never shown. */
  secret?(run: Run): object;
  show?(fields: never): string;
}

/** An ACL object that is created, or updated where its fields differ, and removed by `destroy`. */
export function aclResource(object: AclObject): ApiResource {
  const { kind, name, show = json } = object;
  const collection = `/v1/acl/${kind.replace(' ', '-')}`;
  const pathOf = (found: { ID?: string; AccessorID?: string }): string =>
    `${collection}/${found.AccessorID ?? found.ID ?? name}`;
  return {
    kind: `Consul ${kind}`,
    name,
    async observe(run): Promise<Pending | undefined> {
      if (!(await aclsEnabled(run))) return undefined;
      const api = await consulApi(run);
      const [found, wanted] = [await object.find(api, run), await object.wanted(run)];
      const [before, after] = [found && show(object.comparable(found as never) as never), show(wanted as never)];
      if (before === after) return undefined;
      // A policy without a name is refused as such, but only to a token that may write one.
      await requireWrite(run, '/v1/acl/policy');
      if (found) return { action: 'update', before, after, perform: () => api.call('PUT', pathOf(found), wanted) };
      return {
        action: 'create',
        after,
        perform: () => api.call('PUT', collection, { ...wanted, ...object.secret?.(run) }),
      };
    },
    async undo(run) {
      if (!(await aclsEnabled(run))) return undefined;
      const api = await consulApi(run);
      const found = await object.find(api, run);
      return found && { action: 'remove', perform: () => api.call('DELETE', pathOf(found)) };
    },
  };
}

export function findByName(collection: string, name: string): AclObject['find'] {
  return (api) => findAcl(api, `/v1/acl/${collection}/${name}`);
}

export function consulPolicy(name: string, rules: string): ApiResource {
  return {
    ...aclResource({
      kind: 'policy',
      name,
      find: findByName('policy/name', name),
      wanted: () => ({ Name: name, Description: MANAGED, Rules: rules }),
      comparable: (found: object) => found,
      show: ({ Rules }: { Rules: string }) => Rules,
    }),
    artifact: { path: `consul/policies/${name}.hcl`, content: rules },
  };
}

export function tokenKey(name: string): string {
  return `consul/tokens/${name}`;
}

/** A token's secret. It is made here and not by Consul, so that it is in the state before anything knows it. */
export function tokenSecret({ state }: Run, name: string): string {
  return state.ensure(tokenKey(name), randomUUID);
}

export interface Grants {
  policies?: string[];
  /** Lets it act as this node, and read services. */
  node?: string;
}

export interface Granted {
  Policies?: { Name: string }[] | null;
  NodeIdentities?: { NodeName: string; Datacenter: string }[] | null;
}

export function grantsOf({ Policies, NodeIdentities }: Granted): Granted {
  return { Policies: (Policies ?? []).map(({ Name }) => ({ Name })), NodeIdentities: NodeIdentities ?? [] };
}

/** `secret` is for a token that is kept elsewhere than in the state. */
export function consulToken(
  name: string,
  { policies = [], node }: Grants,
  secret = async (run: Run) => tokenSecret(run, name),
): ApiResource {
  let secretId = '';
  return aclResource({
    kind: 'token',
    name,
    async find(api, run) {
      secretId = await secret(run);
      return unlessRefused(api.withHeaders({ 'x-consul-token': secretId }).get('/v1/acl/token/self'), 403, 404);
    },
    wanted: ({ config }) => ({
      Description: `${name} (${MANAGED})`,
      Policies: policies.map((Name) => ({ Name })),
      NodeIdentities: node ? [{ NodeName: node, Datacenter: config.datacenter }] : [],
    }),
    comparable: (found: Granted & { Description: string }) => ({ Description: found.Description, ...grantsOf(found) }),
    secret: () => ({ SecretID: secretId }),
  });
}
