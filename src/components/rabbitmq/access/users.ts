import { shared } from '../../../async.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { unlessRefused } from '../../../net/api.ts';
import { Management } from '../../../programs/rabbitmq/management.ts';
import type { PasswordHash } from '../../../programs/rabbitmq/shapes.ts';
import { json } from '../../../text/escape.ts';
import { isAccepted, management } from '../cluster/management.ts';
import { appNames, OWN_TAG, userPrefix } from '../names.ts';
import type { Application } from '../schema.ts';
import { ifBrokersAnswer } from './virtual-hosts.ts';

type Permissions = Application['permissions'];

export interface User {
  name: string;
  tags: string[];
  hasPassword: boolean;
  /** Its password's, with the name of the algorithm. */
  hash?: PasswordHash;
  permissions: Permissions;
}

function mapInOrder<From, To>(table: Record<string, From>, change: (value: From) => To): Record<string, To> {
  const entries = Object.entries(table).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(entries.map(([key, value]) => [key, change(value)]));
}

/** Permissions in one order, so that their text can be compared. */
export function inOrder(permissions: Permissions): Permissions {
  return mapInOrder(permissions, ({ configure, write, read, topics = {} }) => ({
    configure,
    write,
    read,
    ...(Object.keys(topics).length > 0 && {
      topics: mapInOrder(topics, (topic) => ({ write: topic.write, read: topic.read })),
    }),
  }));
}

type Rights = Awaited<ReturnType<Management['rightsOf']>>;

function userOf(...[{ name, tags, password_hash, hashing_algorithm }, granted, topics]: Rights): User {
  const withTopics = (held: Rights[1][number]): Permissions[string] => {
    const own = topics.filter(({ user, vhost }) => user === name && vhost === held.vhost);
    return { ...held, topics: Object.fromEntries(own.map((each) => [each.exchange, each])) };
  };
  const held = granted.filter(({ user }) => user === name).map((each) => [each.vhost, withTopics(each)]);
  const hash = { password_hash, hashing_algorithm };
  return { name, tags, hasPassword: password_hash !== '', hash, permissions: inOrder(Object.fromEntries(held)) };
}

/** For a user that may be newer than any list. */
export async function readUser(api: Management, name: string): Promise<User | undefined> {
  const rights = await unlessRefused(api.rightsOf(name), 404);
  return rights && userOf(...rights);
}

async function readUsers(run: Run): Promise<User[]> {
  const api = management(run);
  const [users, granted, topics] = await Promise.all([api.users(), api.permissions(), api.topicPermissions()]);
  return users.map((user) => userOf(user, granted, topics));
}

export function listUsers(run: Run): Promise<User[]> {
  return run.once(listUsers, () => shared(() => readUsers(run)))();
}

export async function findUser(run: Run, name: string): Promise<User | undefined> {
  return (await listUsers(run)).find((user) => user.name === name);
}

/** All that decides what a user can do, as text. */
export function describeUser({ tags, hasPassword, permissions }: Omit<User, 'name'>): string {
  return json({ tags, password: hasPassword, permissions: inOrder(permissions) });
}

/** What each of an application's users should be. */
export function wantedUser({ login, permissions }: Application): string {
  return describeUser({ tags: [OWN_TAG], hasPassword: login !== 'certificate', permissions });
}

/** Whether a user is one that an application logs in as. */
export function belongsTo(name: string, login: Application['login'], user: User): boolean {
  const own = userPrefix(name, login);
  return login === 'certificate' ? user.name === own : user.name.startsWith(own);
}

/** Leaves another's user alone, since taking it over would lock its owner out. */
export function refuseIfForeign(user: User | undefined, tag = OWN_TAG): void {
  if (!user || user.tags.includes(tag)) return;
  throw new Failure(
    `RabbitMQ has a user named ${user.name} that warrenctl did not make.`,
    `It was left as it is. Delete it, or hand it over: \`rabbitmqctl set_user_tags ${user.name} ${tag}\`.`,
  );
}

export async function grantOnly(run: Run, user: string, held: Permissions, wanted: Permissions): Promise<void> {
  const api = management(run);
  for (const host of Object.keys(held).filter((each) => !Object.hasOwn(wanted, each)))
    await api.deletePermission(host, user);
  // A topic permission only narrows, so it comes first and goes last.
  for (const [host, { topics = {}, ...patterns }] of Object.entries(wanted)) {
    for (const [exchange, keys] of Object.entries(topics))
      await api.putTopicPermission(host, user, { exchange, ...keys });
    await api.putPermission(host, user, patterns);
  }
  for (const [host, { topics = {} }] of Object.entries(held)) {
    for (const exchange of Object.keys(topics).filter((each) => !Object.hasOwn(wanted[host]?.topics ?? {}, each)))
      await api.deleteTopicPermission(host, user, exchange);
  }
}

/** The user without a password that an application's certificate logs in as. */
export function certificateUser(name: string, application: Application): ApiResource {
  const { user } = appNames(name);
  return {
    kind: 'RabbitMQ user',
    name: user,
    async observe(run) {
      const found = await findUser(run, user);
      refuseIfForeign(found);
      const [before, after] = [found && describeUser(found), wantedUser(application)];
      if (before === after) return undefined;
      async function perform(): Promise<void> {
        await management(run).putUser(user, [OWN_TAG]);
        await grantOnly(run, user, found?.permissions ?? {}, application.permissions);
      }
      return { action: found ? 'update' : 'create', before, after, perform };
    },
  };
}

/** A login gets its permissions when it is made. Those that are in use follow a change through this. */
export function leasedUsers(name: string, { login, permissions }: Application): ApiResource {
  return {
    kind: 'RabbitMQ logins',
    name: `${userPrefix(name, login)}*`,
    async observe(run) {
      const after = json(inOrder(permissions));
      const stale = (await listUsers(run))
        .filter(
          (user) => belongsTo(name, login, user) && user.tags.includes(OWN_TAG) && json(user.permissions) !== after,
        )
        // One with no permission at all is being made or deleted right now.
        .filter((user) => Object.keys(user.permissions).length > 0);
      if (!stale[0]) return undefined;
      return {
        action: 'update',
        note: `${stale.length} in use`,
        before: json(stale[0].permissions),
        after,
        perform: () => run.onEach(stale, (user) => grantOnly(run, user.name, user.permissions, permissions)),
      };
    },
  };
}

/** A user for one of warrenctl's own purposes, with one tag and no permission in any virtual host. */
export function ownUser(username: string, tag: string, passwordOf: (run: Run) => Promise<string>): ApiResource {
  return {
    kind: 'RabbitMQ user',
    name: username,
    async observe(run) {
      const [password, found] = await Promise.all([passwordOf(run), findUser(run, username)]);
      refuseIfForeign(found);
      if (found?.tags.includes(tag) && (await isAccepted(run, { username, password }))) return undefined;
      const perform = (): Promise<void> => management(run).putUser(username, [tag, OWN_TAG], password);
      return { action: found ? 'update' : 'create', perform };
    },
    async undo(run) {
      if (!(await ifBrokersAnswer(findUser(run, username)))?.tags.includes(OWN_TAG)) return undefined;
      return { action: 'remove', perform: () => management(run).deleteUser(username) };
    },
  };
}
