// The users of the cluster that is being moved from. They keep their passwords, of which only the hashes are known.
import { unifiedDiff } from '../../../engine/diff.ts';
import type { ApiResource, Change, Pending } from '../../../engine/resources.ts';
import { Run } from '../../../engine/run.ts';
import { management } from '../cluster/management.ts';
import { IMPORTED_TAG } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { describeUser, grantOnly, listUsers, refuseIfForeign, type User } from './users.ts';

export function importedUsers({ definitions, import_users }: RabbitmqConfig): ApiResource {
  const wanted = ((import_users && definitions?.users) || []).map((user) => ({
    ...user,
    tags: [...new Set([...user.tags, IMPORTED_TAG])],
    hasPassword: user.hash.password_hash !== '',
  }));
  const isSameHash = (one: User, other: User): boolean => one.hash?.password_hash === other.hash?.password_hash;

  async function observe(run: Run): Promise<Pending | undefined> {
    const live = new Map((await listUsers(run)).map((user) => [user.name, user]));
    const due = wanted.filter((user) => {
      const found = live.get(user.name);
      refuseIfForeign(found, IMPORTED_TAG);
      return !found || describeUser(found) !== describeUser(user) || !isSameHash(found, user);
    });
    const names = new Set(wanted.map(({ name }) => name));
    const former = [...live.values()].filter(({ name, tags }) => tags.includes(IMPORTED_TAG) && !names.has(name));
    if (due.length + former.length === 0) return undefined;

    const change = (action: string, name: string): Change => ({
      target: 'rabbitmq',
      action,
      kind: 'RabbitMQ user',
      name,
    });
    const changes = await run.onEach(due, async (user) => {
      const found = live.get(user.name);
      const diff = await unifiedDiff(user.name, found && describeUser(found), describeUser(user));
      return {
        ...change(found ? 'update' : 'create', user.name),
        diff,
        note: found && !isSameHash(found, user) ? 'its password, not shown' : undefined,
      };
    });
    async function perform(): Promise<void> {
      await run.onEach(due, async ({ name, tags, hash, permissions }) => {
        await management(run).putUser(name, tags, hash);
        await grantOnly(run, name, live.get(name)?.permissions ?? {}, permissions);
      });
      await run.onEach(former, ({ name }) => management(run).deleteUser(name));
    }
    const removals = former.map(({ name }) => ({
      ...change('remove', name),
      note: 'its clients are cut off',
      irreversible: true,
    }));
    return { action: 'update', changes: [...changes, ...removals], perform };
  }

  return { kind: 'users', name: 'of the definitions file', observe };
}
