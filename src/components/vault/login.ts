import { randomUUID } from 'node:crypto';
import { ifAvailable } from '../../async.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Unavailable } from '../../errors.ts';
import { anonymousVault, isLockedOut, LOCKED_OUT, LOGIN, LOGIN_KEYS, OPERATOR, vaultApi } from './client.ts';
import { AUDIT_LOG, SEAL_KEYS } from './names.ts';
import { operatorPolicy } from './permissions.ts';
import { MANAGED } from './resources.ts';
import type { Vault } from './vault.ts';

/** Only for making warrenctl's own login and the audit log, and for looking at everything before a purge. */
export async function rootVault(run: Run): Promise<Vault> {
  const token = run.state.get(SEAL_KEYS.root);
  if (!token) throw new Unavailable('Vault has not been initialised.', 'Run `warrenctl apply vault`.');
  return (await anonymousVault(run)).withToken(token);
}

/** Else a few logins from an old copy of the state would lock the right one out. Its secret is too long to guess. */
function disableLockout(root: Vault): Promise<unknown> {
  return root.write(`sys/auth/${LOGIN}/tune`, { user_lockout_config: { lockout_disable: true } });
}

export async function createLogin(run: Run): Promise<void> {
  const role_id = run.state.ensure(LOGIN_KEYS.role, randomUUID);
  const secret_id = randomUUID();
  const root = await rootVault(run);
  const role = `auth/${LOGIN}/role/${LOGIN}`;
  if (!(await root.read<Record<string, object>>('sys/auth'))?.[`${LOGIN}/`])
    await root.write(`sys/auth/${LOGIN}`, { type: 'approle', description: MANAGED });
  await disableLockout(root);
  await root.write(role, { token_policies: [LOGIN], token_ttl: '1h', token_max_ttl: '1h' });
  await root.write(`${role}/role-id`, { role_id });
  await root.write(`${role}/custom-secret-id`, { secret_id });
  // If this is lost, the root token makes another.
  run.state.set(LOGIN_KEYS.secret, secret_id);
}

/** The AppRole that warrenctl logs in with, so that daily work needs no root token. */
export function ownLogin(stack: Stack): ApiResource {
  const policy = operatorPolicy(stack, { root_mount: '+', mount: '+', kv_mount: '+' }, true);
  const path = `sys/policies/acl/${LOGIN}`;
  return {
    kind: 'Vault login',
    name: LOGIN,
    makesToken: true,
    artifact: { path: `vault/policies/${LOGIN}.hcl`, content: policy },
    async observe(run) {
      const own = await ifAvailable(vaultApi(run));
      const before = (await (own ?? (await rootVault(run))).read<{ policy: string }>(path))?.policy;
      if (own && before === policy) return undefined;
      async function perform(): Promise<void> {
        const root = await rootVault(run);
        await root.write(`sys/policies/acl/${OPERATOR}`, { policy: stack.render('vault/policy-operator.hcl') });
        await root.write(`auth/token/roles/${OPERATOR}`, {
          allowed_policies: [OPERATOR],
          orphan: true,
          renewable: false,
        });
        await root.write(path, { policy });
        await (own ? disableLockout(root) : createLogin(run));
      }
      const note = !own && (await isLockedOut(run)) ? LOCKED_OUT : undefined;
      return { action: own ? 'update' : 'create', before, after: policy, note, perform };
    },
  };
}

export async function hasAuditLog(run: Run): Promise<boolean> {
  const devices = await (await vaultApi(run)).read<Record<string, { type?: string }>>('sys/audit');
  return devices?.['file/']?.type === 'file';
}

/** For releases that take their audit devices through the API. */
export const auditLog: ApiResource = {
  kind: 'Vault audit log',
  name: AUDIT_LOG,
  async observe(run) {
    const perform = async (): Promise<unknown> =>
      (await rootVault(run)).write('sys/audit/file', { type: 'file', options: { file_path: AUDIT_LOG } });
    return (await hasAuditLog(run)) ? undefined : { action: 'create', perform };
  },
};
