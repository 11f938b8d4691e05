import { randomUUID } from 'node:crypto';
import { ifAvailable } from '../../async.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import type { Vault } from '../../programs/vault/client.ts';
import {
  anonymousVault,
  isLockedOut,
  LOCKED_OUT,
  LOGIN,
  LOGIN_KEYS,
  OPERATOR,
  operatorPolicy,
  vaultApi,
} from './client.ts';
import { AUDIT_LOG, SEAL_KEYS } from './names.ts';
import { MANAGED } from './resources.ts';

/** Only for making warrenctl's own login and the audit log, and for looking at everything before a purge. */
export async function rootVault(run: Run): Promise<Vault> {
  const token = run.state.get(SEAL_KEYS.root);
  if (!token) throw new Unavailable('Vault has not been initialised.', 'Run `warrenctl apply vault`.');
  return (await anonymousVault(run)).withToken(token);
}

/** Else a few logins with an old secret would lock the right one out. An AppRole's secret is too long to guess. */
export function disableLockout(vault: Vault, mount = LOGIN): Promise<unknown> {
  return vault.set(`sys/auth/${mount}/tune`, { user_lockout_config: { lockout_disable: true } });
}

export async function createLogin(run: Run): Promise<void> {
  const role_id = run.state.ensure(LOGIN_KEYS.role, randomUUID);
  const secret_id = randomUUID();
  const root = await rootVault(run);
  const role = `auth/${LOGIN}/role/${LOGIN}`;
  if (!(await root.mounts('auth'))[`${LOGIN}/`])
    await root.set(`sys/auth/${LOGIN}`, { type: 'approle', description: MANAGED });
  await disableLockout(root);
  await root.set(role, { token_policies: [LOGIN], token_ttl: '1h', token_max_ttl: '1h' });
  await root.set(`${role}/role-id`, { role_id });
  await root.set(`${role}/custom-secret-id`, { secret_id });
  // If this is lost, the root token makes another.
  run.state.set(LOGIN_KEYS.secret, secret_id);
}

/** The AppRole that warrenctl logs in with, so that daily work needs no root token. */
export function ownLogin(stack: Stack): ApiResource {
  const policy = operatorPolicy(stack, { root_mount: '+', mount: '+', kv_mount: '+' }, true);

  return {
    kind: 'Vault login',
    name: LOGIN,
    makesToken: true,
    artifact: { path: `vault/policies/${LOGIN}.hcl`, content: policy },
    async observe(run) {
      const own = await ifAvailable(vaultApi(run));
      const before = await (own ?? (await rootVault(run))).policy(LOGIN);
      if (own && before === policy) return undefined;
      async function perform(): Promise<void> {
        const root = await rootVault(run);
        await root.setPolicy(OPERATOR, stack.render('vault/policy-operator.hcl'));
        await root.set(`auth/token/roles/${OPERATOR}`, {
          allowed_policies: [OPERATOR],
          orphan: true,
          renewable: false,
        });
        await root.setPolicy(LOGIN, policy);
        await (own ? disableLockout(root) : createLogin(run));
      }
      const note = !own && (await isLockedOut(run)) ? LOCKED_OUT : undefined;
      return { action: own ? 'update' : 'create', before, after: policy, note, perform };
    },
  };
}

export async function hasAuditLog(run: Run): Promise<boolean> {
  return (await (await vaultApi(run)).mounts('audit'))['file/']?.type === 'file';
}

/** For releases that take their audit devices through the API. */
export const auditLog: ApiResource = {
  kind: 'Vault audit log',
  name: AUDIT_LOG,
  async observe(run) {
    const perform = async (): Promise<unknown> =>
      (await rootVault(run)).set('sys/audit/file', { type: 'file', options: { file_path: AUDIT_LOG } });
    return (await hasAuditLog(run)) ? undefined : { action: 'create', perform };
  },
};
