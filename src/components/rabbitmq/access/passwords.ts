// Logins that last. RabbitMQ has one password for each user, so a new password comes with a new user: app-NAME_1, then _2.
import { createHash } from 'node:crypto';
import { suggestion } from '../../../config/nearest.ts';
import type { Rotation } from '../../../engine/lifecycle/parts.ts';
import { ROTATION } from '../../../engine/lifecycle/rotation-marks.ts';
import type { ApiResource } from '../../../engine/resources.ts';
import { Run } from '../../../engine/run.ts';
import { UsageFailure } from '../../../errors.ts';
import type { Login } from '../../../programs/rabbitmq/management.ts';
import type { Config } from '../../../config/types.ts';
import { renderAnew } from '../../nomad/rotation.ts';
import { pkiOf } from '../../pki/names.ts';
import { vaultApi } from '../../vault/client.ts';
import { type SecretData, vaultSecret } from '../../vault/resources.ts';
import { management, storedLogin } from '../cluster/management.ts';
import { randomPassword } from '../job/vault-access.ts';
import { OWN_TAG, passwordPath, userPrefix } from '../names.ts';
import type { Application } from '../schema.ts';
import {
  belongsTo,
  describeUser,
  findUser,
  grantOnly,
  listUsers,
  refuseIfForeign,
  type User,
  wantedUser,
} from './users.ts';

/** While a rotation is under way, each of its applications' next user is below this in the state. */
const NEXT_USER = `${ROTATION}password/`;
const CHOSEN = `${ROTATION}applications`;

/** RabbitMQ keeps four bytes of salt, and then the digest of those and the password. */
function isPasswordOf({ hash }: User, password: string): boolean {
  const stored = Buffer.from(hash?.password_hash ?? '', 'base64');
  const algorithm = /sha256|sha512|md5/.exec(hash?.hashing_algorithm ?? '')?.[0] ?? 'sha256';
  return createHash(algorithm).update(stored.subarray(0, 4)).update(password).digest().equals(stored.subarray(4));
}

async function makeUser(run: Run, { username, password }: Login, { permissions }: Application): Promise<void> {
  const found = await findUser(run, username);
  refuseIfForeign(found);
  await management(run).putUser(username, [OWN_TAG], password);
  await grantOnly(run, username, found?.permissions ?? {}, permissions);
}

export function passwordResources(config: Config, name: string, application: Application): ApiResource[] {
  const path = passwordPath(name);
  const user: ApiResource = {
    kind: 'RabbitMQ user',
    name: `of ${name}`,
    async observe(run) {
      const { data } = await storedLogin(run, path);
      const found = await findUser(run, data.username);
      refuseIfForeign(found);
      if (found && isPasswordOf(found, data.password) && describeUser(found) === wantedUser(application))
        return undefined;
      const shown = { before: found && describeUser(found), after: wantedUser(application) };
      return {
        action: found ? 'update' : 'create',
        note: data.username,
        ...shown,
        perform: () => makeUser(run, data, application),
      };
    },
  };
  const first = (): SecretData => ({ username: `${userPrefix(name, 'password')}1`, password: randomPassword() });
  return [vaultSecret(pkiOf(config).kv_mount, path, first), user];
}

function withPasswords({ rabbitmq }: Config): [string, Application][] {
  return Object.entries(rabbitmq?.applications ?? {}).filter(([, { login }]) => login === 'password');
}

/** Notes whose passwords a rotation is for. By default all. */
export function choosePasswords({ config, state }: Run, names?: string[]): void {
  const all = withPasswords(config).map(([name]) => name);
  const unknown = names?.find((name) => !all.includes(name));
  if (unknown !== undefined)
    throw new UsageFailure(`No application named ${unknown} has \`login: password\`.`, suggestion(unknown, all));
  state.set(CHOSEN, (names ?? all).join(' '));
}

function chosen({ config, state }: Run): [string, Application][] {
  return withPasswords(config).filter(([name]) => state.get(CHOSEN)?.split(' ').includes(name));
}

/** The user is there before Vault tells anyone of it. */
async function nextLogin(run: Run, name: string, application: Application): Promise<void> {
  const { data, metadata } = await storedLogin(run, passwordPath(name));
  const prefix = userPrefix(name, 'password');
  const username = run.state.ensure(
    NEXT_USER + name,
    () => prefix + ((Number(data.username.slice(prefix.length)) || 0) + 1),
  );
  if (data.username === username) return;
  await run.state.save();
  const login = { username, password: randomPassword() };
  await makeUser(run, login, application);
  await (
    await vaultApi(run)
  ).setSecret(pkiOf(run.config).kv_mount, passwordPath(name), { ...data, ...login }, metadata.version);
}

export const passwordRotation: Rotation = {
  what: "the applications' passwords",
  warning: 'those with `login: password` need new files from `warrenctl credentials APPLICATION`',

  async introduce(run) {
    for (const [name, application] of chosen(run)) await nextLogin(run, name, application);
    if (chosen(run).some(([, { jobs }]) => jobs.length > 0)) await renderAnew(run);
  },

  // That closes their connections.
  async withdraw(run) {
    const users = (await listUsers(run)).filter(({ tags }) => tags.includes(OWN_TAG));
    for (const [name] of chosen(run)) {
      const { username } = (await storedLogin(run, passwordPath(name))).data;
      for (const user of users.filter((each) => belongsTo(name, 'password', each) && each.name !== username))
        await management(run).deleteUser(user.name);
    }
  },
};
