import { ifAvailable } from '../../../async.ts';
import { quorumRollout } from '../../../engine/quorum.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { vaultSays } from '../../../programs/vault/messages.ts';
import type { Config } from '../../../config/types.ts';
import { json, sorted } from '../../../text/escape.ts';
import { vaultApi } from '../../vault/client.ts';
import { vaultCluster } from '../../vault/cluster.ts';
import { findMount, MANAGED, permitted, vaultEntry, vaultRole } from '../../vault/resources.ts';
import { restartServer } from '../../vault/restart.ts';
import { storedLogin } from '../cluster/management.ts';
import { appNames, ENGINE_SECRET, ENGINE_USER, managementAddress, OWN_TAG } from '../names.ts';
import type { Application } from '../schema.ts';
import { inOrder, ownUser } from './users.ts';

export function isOwnEngine(mount: { type: string; description?: string } | undefined): boolean {
  return mount?.type === 'rabbitmq' && mount.description?.startsWith(MANAGED) === true;
}

/** Whether Vault makes logins in RabbitMQ, for applications or for people. */
export function leasesLogins({ rabbitmq, access = {} }: Config, applications = rabbitmq?.applications ?? {}): boolean {
  return Object.keys(access).length > 0 || Object.values(applications).some(({ login }) => login === 'vault');
}

/** The user that Vault makes logins as. It is not the administrator, whose password `rotate` changes. */
export const engineUser = ownUser(
  ENGINE_USER,
  'administrator',
  async (run) => (await storedLogin(run, ENGINE_SECRET)).data.password,
);

/** One at a time, the leader last, and never one that the quorum depends on. */
async function restartVault(run: Run): Promise<void> {
  const servers = run.stack.hosts.filter(({ roles }) => roles.includes('server'));
  for (const server of await quorumRollout(vaultCluster).order(run, servers)) {
    run.progress.note(`Vault on ${server.name} restarts, to read its host's trust store again`);
    await restartServer(run, server);
  }
}

/** Vault tries the connection before it keeps it. Gives Vault's error where it does not trust the brokers' CA. */
async function tryConnection(run: Run, engine: string, settings: object): Promise<Failure | void> {
  try {
    await (await vaultApi(run)).set(`${engine}/config/connection`, settings);
  } catch (error) {
    if (!(error instanceof Failure) || !vaultSays('brokersNotReached', error)) throw error;
    if (vaultSays('untrustedCa', error)) return error;
    // The brokers' name resolves a moment after they are up.
    throw new Unavailable(error.message, `Vault's servers must resolve and reach ${managementAddress(run.config)}.`);
  }
}

/** Vault trusts what its host trusted when it first looked. So it is restarted, once for all mounts. */
async function connect(run: Run, engine: string, settings: object): Promise<void> {
  let distrust = await tryConnection(run, engine, settings);
  if (distrust && !run.config.vault?.external) {
    await run.onceItWorks("Vault's restart for the CA", () => restartVault(run));
    distrust = await tryConnection(run, engine, settings);
  }
  if (!distrust) return;
  throw new Failure(
    distrust.message,
    "Put the root CA in the trust store of each Vault server's host, and restart Vault. `warrenctl credentials --out DIR` writes it.",
  );
}

/** `user` begins the name of each login, and may be a template of Vault's. */
function engineMount(engine: string, user: string): ApiResource {
  return {
    kind: 'Vault mount',
    name: engine,
    async observe(run) {
      const found = await findMount(run, 'mounts', engine);
      if (found && !isOwnEngine(found)) {
        throw new Failure(
          `Vault has a mount ${engine} that warrenctl did not make.`,
          'It was left as it is. Move it, or give the application another name.',
        );
      }
      const { data, metadata } = await storedLogin(run, ENGINE_SECRET);
      const address = managementAddress(run.config);
      // Vault never shows a connection again, so the mount's description says which one it was given.
      const description = `${MANAGED}: logins at ${address}, made with version ${metadata.version} of ${ENGINE_SECRET}`;
      if (found?.description === description) return undefined;
      async function perform(): Promise<void> {
        const vault = await vaultApi(run);
        if (!found) await vault.set(`sys/mounts/${engine}`, { type: 'rabbitmq', description: MANAGED });
        const { username, password } = data;
        const username_template = `${user}.{{ uuid }}`;
        await connect(run, engine, { connection_uri: address, username, password, username_template });
        await vault.set(`sys/mounts/${engine}/tune`, { description });
      }
      const note = run.config.vault?.external ? undefined : 'restarts Vault if it does not trust the CA yet';
      return permitted(run, [`sys/mounts/${engine}`], { action: found ? 'update' : 'create', note, perform });
    },
  };
}

/** The path that gives an application a new login. */
export function loginPath(name: string): string {
  return `${appNames(name).engine}/creds/${name}`;
}

/** A mount of Vault's RabbitMQ engine. A lease's length is set for a whole mount. */
export function loginEngine(engine: string, user: string, ttl: number): ApiResource[] {
  return [
    engineMount(engine, user),
    vaultEntry({ kind: 'lease', name: engine, path: `${engine}/config/lease`, fields: { ttl, max_ttl: ttl } }),
  ];
}

/** Vault's RabbitMQ engine for one application. Its role and its lease go with the mount. */
export function engineResources(name: string, { ttl, permissions }: Application): ApiResource[] {
  const { engine, user } = appNames(name);
  return [...loginEngine(engine, user, ttl), ...engineRole(engine, name, OWN_TAG, permissions)];
}

// The role from which Vault's RabbitMQ engine makes an application's logins.

/** The key under which the engine answers with a login's secret. The audit log must always hash it. */
const SECRET_KEY = 'password';

/**
 * HashiCorp's Vault fails to hash a role's topic permissions for its audit log, and then does not show the role. It can
 * be told to leave them as they are, by the names of their exchanges.
 */
function unhashedTopics(engine: string, exchanges: string[]): ApiResource {
  return {
    kind: 'Vault audit setting',
    name: engine,
    async observe(run) {
      const known = (await findMount(run, 'mounts', engine))?.config?.audit_non_hmac_response_keys ?? [];
      const more = exchanges.filter((name) => name !== SECRET_KEY && !known.includes(name));
      if (more.length === 0) return undefined;
      const [path, body] = [`sys/mounts/${engine}/tune`, { audit_non_hmac_response_keys: [...known, ...more] }];
      return permitted(run, [path], {
        action: 'update',
        note: 'topic permissions are logged as they are',
        perform: async () => (await vaultApi(run)).set(path, body),
      });
    },
  };
}

/** Vault takes the permissions as text, and gives them back parsed. */
const parsed = (value: unknown): object => (typeof value === 'string' ? JSON.parse(value) : (value ?? {}));

export function engineRole(
  engine: string,
  name: string,
  tag: string,
  permissions: Application['permissions'],
): ApiResource[] {
  const path = `${engine}/roles/${name}`;
  const granted = Object.entries(inOrder(permissions));
  const exchanges = [...new Set(granted.flatMap(([, { topics = {} }]) => Object.keys(topics)))];
  const fields = {
    tags: tag,
    vhosts: JSON.stringify(Object.fromEntries(granted.map(([host, own]) => [host, { ...own, topics: undefined }]))),
    vhost_topics: JSON.stringify(Object.fromEntries(granted.map(([host, { topics }]) => [host, topics]))),
  };
  const show = ({ tags, vhosts, vhost_topics }: typeof fields): string =>
    json({ tags, vhosts: sorted(parsed(vhosts)), vhost_topics: sorted(parsed(vhost_topics)) });
  const entry = vaultEntry({ kind: 'role', name: path, path, fields, show });

  const observe: ApiResource['observe'] = async (run) => {
    const vault = await vaultApi(run);
    try {
      return await entry.observe(run);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
    }
    // A mount that answers for its lease and not for its role has a role with other exchanges than those above.
    await vault.settings(`${engine}/config/lease`);
    if (await ifAvailable(vault.settings(path).then(() => true))) return entry.observe(run);
    if (exchanges.includes(SECRET_KEY)) {
      throw new Failure(
        `Vault cannot show the topic permissions of ${name} for an exchange named ${SECRET_KEY}, unless its audit log shows passwords too.`,
        `Give the exchange another name, or set rabbitmq.applications.${name}.login to certificate.`,
      );
    }
    const perform = (): Promise<unknown> => vault.set(path, fields);
    return permitted(run, [path], { action: 'update', after: show(fields), note: 'Vault cannot show it', perform });
  };
  return [
    ...(exchanges.length > 0 ? [unhashedTopics(engine, exchanges)] : []),
    { ...vaultRole(path, fields), observe },
  ];
}
