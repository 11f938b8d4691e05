// A private registry's login. It comes from the environment once, and from Vault after that.
import type { ApiResource, Pending } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import type { Stack } from '../../../engine/stack.ts';
import { Failure, UsageFailure } from '../../../errors.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { permitted, readSecret, type SecretData } from '../../vault/resources.ts';
import { brokerPolicy } from '../job/vault-resources.ts';
import { REGISTRY_SECRET, REGISTRY_SECRET_STORED } from '../names.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { parseImage } from '../../../programs/docker/reference.ts';
import type { Login } from '../../../programs/docker/registry.ts';

export const LOGIN_KIND = 'registry login';
export const SET_LOGIN = 'WARREN_REGISTRY_USERNAME and WARREN_REGISTRY_PASSWORD';

function loginFromEnvironment(): Login | undefined {
  const { WARREN_REGISTRY_USERNAME: username, WARREN_REGISTRY_PASSWORD: password } = process.env;
  if (username && password) return { username, password };
  if (username || password) throw new UsageFailure(`Only one of ${SET_LOGIN} is set.`, 'Set both, or neither.');
  return undefined;
}

async function stored(run: Run): Promise<SecretData | undefined> {
  return (await readSecret(run, pkiOf(run.config).kv_mount, REGISTRY_SECRET))?.data;
}

/** A login is never sent to another registry than the one that it was given for. */
function loginFor(image: string, { username, password, registry }: SecretData = {}): Login | undefined {
  return username && password && registry === parseImage(image).registry ? { username, password } : undefined;
}

export function noLogin(image: string): Failure {
  return new Failure(
    `rabbitmq.registry_login is on, but Vault has no login for ${parseImage(image).registry}.`,
    `Set ${SET_LOGIN}. \`warrenctl apply\` stores them in Vault, and later runs do not need them.`,
  );
}

/** The login to pull with, where the configuration asks for one. Throws if there is none. */
export async function registryLogin(run: Run, { image, registry_login }: RabbitmqConfig): Promise<Login | undefined> {
  if (!registry_login) return undefined;
  const login = loginFromEnvironment() ?? loginFor(image, await stored(run));
  if (!login) throw noLogin(image);
  return login;
}

async function storing(run: Run, image: string): Promise<Pending | undefined> {
  const [given, found] = [loginFromEnvironment(), await stored(run)];
  const kept = loginFor(image, found);
  if (kept && (!given || (given.username === kept.username && given.password === kept.password))) return undefined;
  const { kv_mount: kv } = pkiOf(run.config);
  return permitted(run, [`${kv}/data/${REGISTRY_SECRET}`], {
    action: found ? 'update' : 'create',
    note: 'from the environment, not shown',
    async perform() {
      // A plan reports this as an obstacle, unless Vault was away then.
      if (!given) throw noLogin(image);
      run.state.set(REGISTRY_SECRET_STORED, 'yes');
      await run.state.save();
      const data = { ...given, registry: parseImage(image).registry, made_by: 'warrenctl' };
      await (await vaultApi(run)).setSecret(kv, REGISTRY_SECRET, data);
    },
  });
}

async function forget(run: Run): Promise<void> {
  await (await vaultApi(run)).deleteSecret(pkiOf(run.config).kv_mount, REGISTRY_SECRET);
  run.state.delete(REGISTRY_SECRET_STORED);
  await run.state.save();
}

function named({ config }: Stack): Pick<ApiResource, 'kind' | 'name'> {
  return { kind: LOGIN_KIND, name: `${pkiOf(config).kv_mount}/${REGISTRY_SECRET}` };
}

/** Goes before the job that reads it. */
export function loginResource(stack: Stack, { image }: RabbitmqConfig): ApiResource {
  return {
    ...named(stack),
    observe: (run) => storing(run, image),
    async undo(run, purge) {
      const isOwn = purge && (await stored(run))?.['made_by'] === 'warrenctl';
      return isOwn ? { action: 'remove', perform: () => forget(run) } : undefined;
    },
  };
}

/** Goes after the job, whose previous version needs the login until no way leads back to it. */
export function formerLoginResource(stack: Stack): ApiResource {
  const isLeft = (run: Run): boolean => run.state.get(REGISTRY_SECRET_STORED) !== undefined;
  async function remove(run: Run): Promise<void> {
    await (await brokerPolicy(stack, false).observe(run))?.perform();
    await forget(run);
  }
  return {
    ...named(stack),
    observe: async (run) => (isLeft(run) ? { action: 'remove', perform: () => remove(run) } : undefined),
    undo: async (run, purge) =>
      purge && isLeft(run) && (await stored(run)) ? { action: 'remove', perform: () => forget(run) } : undefined,
  };
}
