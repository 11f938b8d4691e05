import { randomUUID } from 'node:crypto';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import { type AclKind, Consul } from '../../programs/consul/client.ts';
import type { ConsulToken } from '../../programs/consul/shapes.ts';
import { json, sorted } from '../../text/escape.ts';
import { forgetCertificate } from '../agent/certificates.ts';
import { consulOf } from './client.ts';

export const MANAGED = 'Managed by warrenctl';

/** False for an external Consul that runs without ACLs, where there are no policies or tokens to make. */
export function aclsEnabled(run: Run): Promise<boolean> {
  if (!run.config.consul?.external) return Promise.resolve(true);
  return run.onceItWorks('Consul ACLs', () => consulOf(run).hasAcls());
}

/** One object under /v1/acl. */
interface AclObject<Fields> {
  kind: AclKind;
  name: string;
  find(consul: Consul, run: Run): Promise<(Fields & { ID?: string; AccessorID?: string }) | undefined>;
  wanted(run: Run): Promise<Fields> | Fields;
  /** The fields that are compared, as a plan shows them. */
  show(fields: Fields): string;
  /** Sent when it is created, and never shown. */
  secret?(run: Run): Promise<object>;
}

/** An ACL object that is created, or updated where its fields differ, and removed by `destroy`. */
export function aclResource<Fields extends object>(object: AclObject<Fields>): ApiResource {
  const { kind, name, show } = object;
  const idOf = (found: { ID?: string; AccessorID?: string }): string => found.AccessorID ?? found.ID ?? name;
  return {
    kind: `Consul ${kind.replace('-', ' ')}`,
    name,
    async observe(run) {
      if (!(await aclsEnabled(run))) return undefined;
      const consul = consulOf(run);
      const [found, wanted] = [await object.find(consul, run), await object.wanted(run)];
      const [before, after] = [found && show(found), show(wanted)];
      if (before === after) return undefined;
      // So that a plan tells whether an external Consul's token may write.
      if (run.config.consul?.external) await consul.requireAclWrite();
      const perform = async (): Promise<void> =>
        found
          ? consul.putAcl(kind, wanted, idOf(found))
          : consul.putAcl(kind, { ...wanted, ...(await object.secret?.(run)) });
      return { action: found ? 'update' : 'create', before, after, perform };
    },
    async undo(run) {
      const found = (await aclsEnabled(run)) ? await object.find(consulOf(run), run) : undefined;
      return found && { action: 'remove', perform: () => consulOf(run).deleteAcl(kind, idOf(found)) };
    },
  };
}

export function consulPolicy(name: string, rules: string): ApiResource {
  return {
    ...aclResource<{ Rules: string }>({
      kind: 'policy',
      name,
      find: (consul) => consul.policy(name),
      wanted: () => ({ Name: name, Description: MANAGED, Rules: rules }),
      show: ({ Rules }) => Rules,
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

/** `node` lets it act as that node, and read services. `secret` is for a token that is kept elsewhere than in the state. */
export function consulToken(
  name: string,
  { policies = [], node }: { policies?: string[]; node?: string },
  secret = async (run: Run) => tokenSecret(run, name),
): ApiResource {
  return aclResource<Omit<ConsulToken, 'AccessorID'>>({
    kind: 'token',
    name,
    find: async (consul, run) => consul.tokenWithSecret(await secret(run)),
    wanted: ({ config }) => ({
      Description: `${name} (${MANAGED})`,
      Policies: policies.map((Name) => ({ Name })),
      NodeIdentities: node ? [{ NodeName: node, Datacenter: config.datacenter }] : [],
    }),
    show: ({ Description, Policies, NodeIdentities }) => json({ Description, Policies, NodeIdentities }),
    secret: async (run) => ({ SecretID: await secret(run) }),
  });
}

export async function revokeSecrets(run: Run, secrets: string[]): Promise<void> {
  await run.onEach(secrets, async (secret) => {
    const token = await consulOf(run).tokenWithSecret(secret);
    if (token) await consulOf(run).deleteToken(token);
  });
}

/** Revokes the token of a host's Consul or Nomad, and drops it and the certificate from the state. */
export async function forgetAgent(run: Run, token: string, certificate: string): Promise<void> {
  await revokeSecrets(run, [run.state.get(tokenKey(token)) ?? '']);
  run.state.delete(tokenKey(token));
  forgetCertificate(run, certificate);
}

export function consulRole(name: string, policy = name): ApiResource {
  return aclResource({
    kind: 'role',
    name,
    find: (consul) => consul.role(name),
    wanted: () => ({ Name: name, Policies: [{ Name: policy }] }),
    show: ({ Name, Policies }) => json({ Name, Policies }),
  });
}

/** Lets whoever shows a JWT log in. With `MaxTokenTTL`, their tokens expire. */
export function consulAuthMethod(
  name: string,
  settings: (run: Run) => Promise<object>,
  MaxTokenTTL?: string,
): ApiResource {
  return aclResource<{ Config: object }>({
    kind: 'auth-method',
    name,
    find: (consul) => consul.authMethod(name),
    wanted: async (run) => ({
      Name: name,
      Type: 'jwt',
      Description: MANAGED,
      MaxTokenTTL,
      Config: await settings(run),
    }),
    show: ({ Config }) => json(sorted(Config)),
  });
}

/** What those who log in are given. */
export function consulBindingRule(
  name: string,
  rule: Record<'AuthMethod' | 'Selector' | 'BindType' | 'BindName', string>,
): ApiResource {
  const wanted = { Description: `${name} (${MANAGED})`, ...rule };
  return aclResource<typeof wanted>({
    kind: 'binding-rule',
    name,
    find: async (consul) => (await consul.bindingRules()).find(({ Description }) => Description === wanted.Description),
    wanted: () => wanted,
    show: (fields) => json(sorted({ ...fields, ID: undefined })),
  });
}
