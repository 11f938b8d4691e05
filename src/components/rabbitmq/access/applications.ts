import { ifAvailable } from '../../../async.ts';
import type { ApiResource, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { Unavailable } from '../../../errors.ts';
import { listed } from '../../../text/words.ts';
import { NEXT_ISSUER } from '../../pki/marks.ts';
import { onlyFor, pkiOf } from '../../pki/names.ts';
import type { PkiConfig } from '../../pki/schema.ts';
import { vaultApi } from '../../vault/client.ts';
import { vaultEntry, vaultPolicy, vaultRole, vaultSecret } from '../../vault/resources.ts';
import { management } from '../cluster/management.ts';
import { randomPassword } from '../job/vault-access.ts';
import {
  APP_ROLE_PREFIX,
  appNames,
  BACKUP_USER,
  clientDnsName,
  ENGINE_SECRET,
  ENGINE_USER,
  METRICS_USER,
  OWN_TAG,
  passwordPath,
  PASSWORDS,
} from '../names.ts';
import type { Application, RabbitmqConfig } from '../schema.ts';
import { jobLeftovers, jobResources, type Leftover, mayExist } from './jobs/resources.ts';
import { passwordResources } from './passwords.ts';
import { loginSource } from './templates.ts';
import { belongsTo, certificateUser, leasedUsers, listUsers, type User } from './users.ts';
import { agentRole, agentsMount, withAgents } from './vault-agent.ts';
import { engineResources, engineUser, isOwnEngine, leasesLogins } from './vault-logins.ts';
import { ifBrokersAnswer } from './virtual-hosts.ts';

type Applications = RabbitmqConfig['applications'];

/** An application's PKI role is made first and removed last, so the roles say which applications there have been. */
async function knownToVault(run: Run): Promise<string[]> {
  const roles = await (await vaultApi(run)).list(`${pkiOf(run.config).mount}/roles`);
  return roles.filter((role) => role.startsWith(APP_ROLE_PREFIX)).map((role) => role.slice(APP_ROLE_PREFIX.length));
}

/** All that warrenctl has granted and that these applications do not need, in the order in which it must go. */
async function leftovers(run: Run, kept: Applications, users: User[]): Promise<Leftover[]> {
  const [vault, known, isListed] = await Promise.all([vaultApi(run), knownToVault(run), mayExist(run)]);
  const former = known.filter((name) => !Object.hasOwn(kept, name));
  const [mounts, ofJobs] = await Promise.all([
    known.length > 0 ? vault.mounts('mounts') : undefined,
    run.onEach(known, (name) => jobLeftovers(run, isListed, name, kept[name])),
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
    (user.name === ENGINE_USER && leasesLogins(run.config, kept)) ||
    Object.entries(kept).some(
      ([name, { login }]) => belongsTo(name, login, user) && (login !== 'vault' || mounted.includes(name)),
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

/** What programs outside the cluster hold on to. It outlasts a `destroy` that keeps the data. */
async function lastingLeftovers(run: Run, kept: Applications): Promise<Leftover[]> {
  const [vault, { kv_mount: kv }] = [await vaultApi(run), pkiOf(run.config)];
  const [passwords, agents] = await Promise.all([vault.list(`${kv}/metadata/${PASSWORDS}`), withAgents(run)]);
  const unused = passwords.filter((name) => !name.endsWith('/') && kept[name]?.login !== 'password').map(passwordPath);
  const own = await run.onEach(unused, async (path) =>
    (await vault.secret(kv, path))?.data['made_by'] === 'warrenctl' ? [path] : [],
  );
  return [
    ...own.flat().map((path) => ({ what: `Vault secret ${kv}/${path}`, remove: () => vault.deleteSecret(kv, path) })),
    ...agents
      .filter((name) => !Object.hasOwn(kept, name))
      .map((name) => ({ what: `Vault role ${agentRole(name)}`, remove: () => vault.delete(agentRole(name)) })),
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
      const [users, lasting] = await Promise.all([
        ifAvailable(listUsers(run)),
        lastingLeftovers(run, kept),
        knownToVault(run),
        mayExist(run),
      ]);
      const pending = removal([...lasting, ...(await leftovers(run, kept, users ?? []))]);
      if (pending && !users)
        throw new Unavailable("No broker answers, so a former application's logins cannot be ended.");
      return pending;
    },
    undo: async (run, purge) =>
      removal([
        ...(purge ? await lastingLeftovers(run, {}) : []),
        ...(await leftovers(run, {}, (await ifBrokersAnswer(listUsers(run))) ?? [])),
      ]),
  };
}

/** RabbitMQ takes a certificate's common name for the user, so the role allows only one user's. */
function certificateRole({ mount, domain }: PkiConfig, name: string, { ttl }: Application): ApiResource {
  const { role, user } = appNames(name);
  const path = `${mount}/roles/${role}`;
  const fields = {
    ...onlyFor([user, clientDnsName(domain)], ttl),
    // Else any e-mail address at that name would pass too.
    cn_validations: ['hostname'],
    client_flag: true,
    // The kind of key that every version of .NET and Java loads.
    key_type: 'rsa',
    key_bits: 2048,
  };
  const live = async ({ state }: Run): Promise<object> => ({
    ...fields,
    issuer_ref: state.get(NEXT_ISSUER) ?? 'default',
  });
  return { ...vaultRole(path, fields), observe: vaultEntry({ kind: 'role', name: path, path, fields: live }).observe };
}

function ownResources(stack: Stack, name: string, application: Application): ApiResource[] {
  const { config, render } = stack;
  const { mount } = pkiOf(config);
  const { role, policy } = appNames(name);
  const rules = render('rabbitmq/policy-application.hcl.hbs', {
    issue: `${mount}/issue/${role}`,
    logins: loginSource(config, name, application),
  });
  const logins = {
    vault: () => [...engineResources(name, application), leasedUsers(name, application)],
    password: () => [...passwordResources(config, name, application), leasedUsers(name, application)],
    certificate: () => [certificateUser(name, application)],
  };
  const resources = [
    certificateRole(pkiOf(config), name, application),
    ...logins[application.login](),
    vaultPolicy(policy, rules),
    ...jobResources(stack, name, application),
  ];
  // `formerAccess` removes them, together with those of applications that the configuration no longer names.
  return resources.map((resource) => ({ ...resource, lane: name, undo: undefined }));
}

/** Each application's way in: a certificate role, a login, and a policy for just those. */
export function applicationResources(stack: Stack, { applications }: RabbitmqConfig): ApiResource[] {
  const all = Object.entries(applications);
  const secret = vaultSecret(pkiOf(stack.config).kv_mount, ENGINE_SECRET, () => ({
    username: ENGINE_USER,
    password: randomPassword(),
  }));

  return [
    formerAccess(applications),
    // `credentials --agent` makes it.
    { ...agentsMount, observe: async () => undefined },
    // Where no engine needs the secret, a purge still removes one from earlier.
    ...(leasesLogins(stack.config)
      ? [secret, { ...engineUser, undo: undefined }]
      : [{ ...secret, observe: async () => undefined }]),
    ...all.flatMap(([name, application]) => ownResources(stack, name, application)),
  ];
}
