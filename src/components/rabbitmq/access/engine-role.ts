// The role from which Vault's RabbitMQ engine makes an application's logins.
import { ifAvailable } from '../../../async.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { Failure, Unavailable } from '../../../errors.ts';
import { json, sorted } from '../../../text/escape.ts';
import { vaultApi } from '../../vault/client.ts';
import { findMount, permitted, vaultEntry, vaultRole } from '../../vault/resources.ts';
import { appNames, OWN_TAG } from '../names.ts';
import type { Application } from '../schema.ts';
import { inOrder } from './users.ts';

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

export function engineRole(name: string, { permissions }: Application): ApiResource[] {
  const { engine } = appNames(name);
  const path = `${engine}/roles/${name}`;
  const granted = Object.entries(inOrder(permissions));
  const exchanges = [...new Set(granted.flatMap(([, { topics = {} }]) => Object.keys(topics)))];
  const fields = {
    tags: OWN_TAG,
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
