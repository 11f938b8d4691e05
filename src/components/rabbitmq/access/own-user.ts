import type { ApiResource } from '../../../engine/resources.ts';
import { Run } from '../../../engine/run.ts';
import { apiPath, isAccepted, managementApi } from '../cluster/management.ts';
import { OWN_TAG } from '../names.ts';
import { listUsers, refuseIfForeign, type User } from './users.ts';
import { ifBrokersAnswer } from './virtual-hosts.ts';

/** A user for one of warrenctl's own purposes, with one tag and no permission in any virtual host. */
export function ownUser(username: string, tag: string, passwordOf: (run: Run) => Promise<string>): ApiResource {
  const find = async (run: Run): Promise<User | undefined> =>
    (await listUsers(run)).find(({ name }) => name === username);
  const path = apiPath('users', username);
  return {
    kind: 'RabbitMQ user',
    name: username,
    async observe(run) {
      const [password, found] = await Promise.all([passwordOf(run), find(run)]);
      refuseIfForeign(found);
      if (found?.tags.includes(tag) && (await isAccepted(run, { username, password }))) return undefined;
      const perform = async (): Promise<unknown> =>
        (await managementApi(run)).call('PUT', path, { password, tags: `${tag},${OWN_TAG}` });
      return { action: found ? 'update' : 'create', perform };
    },
    async undo(run) {
      if (!(await ifBrokersAnswer(find(run)))?.tags.includes(OWN_TAG)) return undefined;
      return { action: 'remove', perform: async () => (await managementApi(run)).call('DELETE', path) };
    },
  };
}
