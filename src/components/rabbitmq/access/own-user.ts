import type { ApiResource } from '../../../engine/resources.ts';
import { Run } from '../../../engine/run.ts';
import { isAccepted, management } from '../cluster/management.ts';
import { OWN_TAG } from '../names.ts';
import { findUser, refuseIfForeign } from './users.ts';
import { ifBrokersAnswer } from './virtual-hosts.ts';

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
