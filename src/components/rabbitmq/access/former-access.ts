import { ifAvailable } from '../../../async.ts';
import type { ApiResource, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { management } from '../cluster/management.ts';
import { jobLeftovers, type Leftover } from './jobs/resources.ts';
import { isOwnEngine } from './vault-logins.ts';
import { APP_ROLE_PREFIX, appNames, BACKUP_USER, ENGINE_USER, METRICS_USER, OWN_TAG } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { belongsTo, listUsers, type User } from './users.ts';
import { ifBrokersAnswer } from './virtual-hosts.ts';

type Applications = RabbitmqConfig['applications'];

/** An application's PKI role is made first and removed last, so the roles say which applications there have been. */
async function knownToVault(run: Run): Promise<string[]> {
  const roles = await (await vaultApi(run)).list(`${pkiOf(run.config).mount}/roles`);
  return roles.filter((role) => role.startsWith(APP_ROLE_PREFIX)).map((role) => role.slice(APP_ROLE_PREFIX.length));
}

/** All that warrenctl has granted and that these applications do not need, in the order in which it must go. */
async function leftovers(run: Run, kept: Applications, users: User[]): Promise<Leftover[]> {
  const [vault, known] = await Promise.all([vaultApi(run), knownToVault(run)]);
  const former = known.filter((name) => !Object.hasOwn(kept, name));
  const [mounts, ofJobs] = await Promise.all([
    known.length > 0 ? vault.mounts('mounts') : undefined,
    run.onEach(known, (name) => jobLeftovers(run, name, kept[name])),
  ]);
  const mounted = known.filter((name) => isOwnEngine(mounts?.[`${appNames(name).engine}/`]));
  const deletion = (what: string, path: string): Leftover => ({ what, remove: () => vault.delete(path) });
  const unmounting = (engine: string): Leftover => ({
    what: `Vault mount ${engine}`,
    async remove() {
      // By force, since Vault keeps a mount for as long as it cannot reach the brokers to end a lease.
      await vault.set(`sys/leases/revoke-force/${engine}`);
      await vault.delete(`sys/mounts/${engine}`);
    },
  });
  // A login whose engine is gone would never end.
  const isNeeded = (user: User): boolean =>
    [METRICS_USER, BACKUP_USER].includes(user.name) ||
    Object.entries(kept).some(([name, { login }]) =>
      user.name === ENGINE_USER
        ? login === 'vault'
        : belongsTo(name, login, user) && (login === 'certificate' || mounted.includes(name)),
    );
  const dismissal = ({ name }: User): Leftover => ({
    what: `RabbitMQ user ${name}`,
    remove: () => management(run).deleteUser(name),
  });
  const names = former.map(appNames);
  return [
    ...ofJobs.flat(),
    ...names.map(({ policy }) => deletion(`Vault policy ${policy}`, `sys/policies/acl/${policy}`)),
    ...mounted.filter((name) => kept[name]?.login !== 'vault').map((name) => unmounting(appNames(name).engine)),
    ...users.filter((user) => user.tags.includes(OWN_TAG) && !isNeeded(user)).map(dismissal),
    ...names.map(({ role }) => deletion(`Vault role ${role}`, `${pkiOf(run.config).mount}/roles/${role}`)),
  ];
}

function removal(found: Leftover[]): Pending | undefined {
  async function perform(): Promise<void> {
    for (const { remove } of found) await remove();
  }
  return found.length > 0 ? { action: 'remove', note: listed(found.map(({ what }) => what)), perform } : undefined;
}

/** Takes away what an application had, once it has left the configuration or logs in another way. `destroy` takes all. */
export function formerAccess(kept: Applications): ApiResource {
  return {
    kind: 'access',
    name: 'of applications',
    async observe(run) {
      const [users] = await Promise.all([ifAvailable(listUsers(run)), knownToVault(run)]);
      const pending = removal(await leftovers(run, kept, users ?? []));
      if (pending && !users)
        throw new Unavailable("No broker answers, so a former application's logins cannot be ended.");
      return pending;
    },
    undo: async (run) => removal(await leftovers(run, {}, (await ifBrokersAnswer(listUsers(run))) ?? [])),
  };
}
