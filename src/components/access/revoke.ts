// Takes back what a person has been given. Each step can be done again.
import type { ApiResource, Change, Pending } from '../../engine/resources.ts';
import { Run } from '../../engine/run.ts';
import { unlessRefused } from '../../net/api.ts';
import { consulOf } from '../consul/client.ts';
import { nomadOf } from '../nomad/client.ts';
import { findBrokers, management } from '../rabbitmq/cluster/management.ts';
import { vaultApi } from '../vault/client.ts';
import { BROKER_ENGINE, directoryPath, loginMount, nameOf } from './names.ts';

/** All at once, so that a program which is down delays no other. */
async function deleteTokens(run: Run, who: string): Promise<void> {
  const [name, consul, nomad] = [nameOf(who), consulOf(run), nomadOf(run)];
  const tasks = [
    async () => run.onEach(await consul.tokensFrom(name), (token) => consul.deleteToken(token)),
    async () =>
      run.onEach(
        (await nomad.tokens()).filter(({ Name }) => Name === `JWT-${name}`),
        (token) => nomad.deleteToken(token),
      ),
    // Vault deletes them too, but in its own time. That closes their connections.
    async () => {
      const users = run.config.rabbitmq && (await brokersRun(run)) ? await management(run).users() : [];
      return run.onEach(
        users.filter((user) => user.name.startsWith(`${name}.`)),
        (user) => management(run).deleteUser(user.name),
      );
    },
  ];
  await run.onEach(tasks, (task) => task());
}

/** Brokers that are stopped have no connections, and Vault deletes the users once they are back. */
async function brokersRun(run: Run): Promise<boolean> {
  return (await findBrokers(run)).length > 0;
}

/** Ends the logins in use. The person's files go on working. */
export async function endLogins(run: Run, who: string): Promise<void> {
  await (await vaultApi(run)).set(`sys/leases/revoke-prefix/${loginMount(who)}/login`);
  await deleteTokens(run, who);
}

/** Ends their files too. The ways in close first, so that no login comes after the tokens have been listed. */
export async function removePerson(run: Run, who: string): Promise<void> {
  const [name, vault, consul, nomad] = [nameOf(who), await vaultApi(run), consulOf(run), nomadOf(run)];
  await vault.delete(`sys/${loginMount(who)}`);
  const closings = [
    // Its tokens go with it.
    async () => (await consul.authMethod(name)) && consul.deleteAcl('auth-method', name),
    async () => (await nomad.authMethod(name)) && nomad.deleteAuthMethod(name),
  ];
  await run.onEach(closings, (close) => close());
  await deleteTokens(run, who);
  await nomad.deletePolicy(name);
  for (const path of [
    `${BROKER_ENGINE}/roles/${name}`,
    directoryPath(who),
    `sys/policies/acl/${name}`,
    `identity/oidc/role/${name}`,
  ])
    await unlessRefused(vault.delete(path), 404);
}

/** Who has been given anything, in the configuration or not. */
export async function knownPeople(run: Run): Promise<string[]> {
  const roles = await (await vaultApi(run)).list('identity/oidc/role');
  return roles.filter((role) => role.startsWith(nameOf(''))).map((role) => role.slice(nameOf('').length));
}

export function revocation(name: string): Change {
  return { target: 'access', action: 'revoke', kind: 'access of', name, note: 'its files and logins stop working' };
}

/** Revokes those whose names have left the configuration. `destroy` revokes all. */
export function formerPeople(kept: string[]): ApiResource {
  async function allBut(run: Run, staying: string[]): Promise<Pending | undefined> {
    const former = (await knownPeople(run)).filter((name) => !staying.includes(name));
    const perform = (): Promise<unknown> => run.onEach(former, (name) => removePerson(run, name));
    return former.length > 0 ? { action: 'revoke', changes: former.map(revocation), perform } : undefined;
  }
  return {
    kind: 'access',
    name: 'of people who have left',
    observe: (run) => allBut(run, kept),
    undo: (run) => allBut(run, []),
  };
}
