// The narrowest credential with which each program gives a snapshot.
import { randomUUID } from 'node:crypto';
import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import type { Rotations } from '../../engine/lifecycle/parts.ts';
import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { replaceValue } from '../../state/history.ts';
import { managementToken } from '../agent/program.ts';
import { consulPolicy, consulToken, tokenSecret } from '../consul/acl.ts';
import { METRICS_KEYS } from '../consul/names.ts';
import { nomadOf } from '../nomad/client.ts';
import { revokeTokensNamed } from '../nomad/rotation.ts';
import { nomadFeatures } from '../nomad/versions.ts';
import { ownUser } from '../rabbitmq/access/users.ts';
import { randomPassword } from '../rabbitmq/job/vault-access.ts';
import { BACKUP_USER } from '../rabbitmq/names.ts';
import { LOGIN, vaultApi } from '../vault/client.ts';
import { vaultPolicy, vaultRole } from '../vault/resources.ts';
import { ACCESS } from './names.ts';

const KEYS = {
  role: 'vault/backups/role-id',
  secret: 'vault/backups/secret-id',
  nomad: 'nomad/backups-token',
  rabbitmq: 'rabbitmq/backups-password',
};
const ROLE = `auth/${LOGIN}/role/${ACCESS}`;

function vaultIds({ state }: Run): { role_id: string; secret_id: string } {
  return { role_id: state.ensure(KEYS.role, randomUUID), secret_id: state.ensure(KEYS.secret, randomUUID) };
}

const vaultLogin: ApiResource = {
  kind: 'Vault login',
  name: ACCESS,
  async observe(run) {
    const [vault, { role_id, secret_id }] = [await vaultApi(run), vaultIds(run)];
    const [roleId, hasSecret] = await Promise.all([vault.roleId(ROLE), vault.hasSecretId(ROLE, secret_id)]);
    if (roleId === role_id && hasSecret) return undefined;
    async function perform(): Promise<void> {
      await vault.set(`${ROLE}/role-id`, { role_id });
      if (!hasSecret) await vault.set(`${ROLE}/custom-secret-id`, { secret_id });
    }
    return { action: 'create', note: 'kept in the state folder', perform };
  },
};

function nomadToken({ config, render }: Stack): ApiResource {
  const isNarrow = nomadFeatures(config.nomad?.version ?? '').snapshotCapability;
  const wanted = isNarrow ? { Type: 'client', Policies: [ACCESS] } : { Type: 'management' };
  return {
    kind: 'Nomad token',
    name: ACCESS,
    async observe(run) {
      const nomad = nomadOf(run);
      // Throws while there is no management token to make this one with.
      managementToken(run, 'Nomad');
      if ((await nomad.tokenWithSecret(run.state.get(KEYS.nomad)))?.Type === wanted.Type) return undefined;
      async function perform(): Promise<void> {
        if (isNarrow) await nomad.writePolicy({ Name: ACCESS, Rules: render('backups/nomad-policy.hcl') });
        await revokeTokensNamed(run, [ACCESS]);
        replaceValue(run.state, KEYS.nomad, await nomad.issueToken({ Name: ACCESS, ...wanted }));
      }
      const note = isNarrow ? undefined : 'a management token: this Nomad gives a snapshot to no other';
      return { action: 'create', note, perform };
    },
    async undo(run) {
      if (!(await nomadOf(run).tokens()).some(({ Name }) => Name === ACCESS)) return undefined;
      return { action: 'remove', perform: () => revokeTokensNamed(run, [ACCESS]) };
    },
  };
}

const brokerPassword = async ({ state }: Run): Promise<string> => state.ensure(KEYS.rabbitmq, randomPassword);

export function accessResources(stack: Stack): ApiResource[] {
  const { config, render } = stack;
  const role = {
    token_policies: [ACCESS],
    token_no_default_policy: true,
    token_ttl: 6 * 3600,
    token_max_ttl: 6 * 3600,
  };
  return [
    ...(manages(config, 'consul')
      ? [
          consulPolicy(ACCESS, render('backups/consul-policy.hcl.hbs', { keys: `${METRICS_KEYS}backups/` })),
          consulToken(ACCESS, { policies: [ACCESS] }),
        ]
      : []),
    ...(manages(config, 'vault')
      ? [vaultPolicy(ACCESS, render('backups/vault-policy.hcl')), vaultRole(ROLE, role), vaultLogin]
      : []),
    ...(manages(config, 'nomad') ? [nomadToken(stack)] : []),
    // RabbitMQ gives its definitions to no lesser user.
    ...(config.rabbitmq ? [ownUser(BACKUP_USER, 'administrator', brokerPassword)] : []),
  ];
}

/** The file from which the program reads them. Undefined until Nomad has made its token. */
export async function credentialsFile(run: Run): Promise<string | undefined> {
  const { config, state, stack } = run;
  const nomad = manages(config, 'nomad') ? state.get(KEYS.nomad) : '';
  if (nomad === undefined) return undefined;
  return stack.render('backups/credentials.hbs', {
    consul: manages(config, 'consul') ? tokenSecret(run, ACCESS) : '',
    ...(manages(config, 'vault') ? vaultIds(run) : { role_id: '', secret_id: '' }),
    nomad,
    rabbitmq: config.rabbitmq ? await brokerPassword(run) : '',
  });
}

/** These need no overlap, since no archive is made while a run holds the host. Consul replaces its own. */
export function accessRotations(config: Config): Rotations {
  async function introduce(run: Run): Promise<void> {
    if (manages(config, 'vault')) await (await vaultApi(run)).delete(ROLE);
    for (const key of Object.values(KEYS)) replaceValue(run.state, key, undefined);
  }
  return { tokens: { what: "the logins of the servers' backups", introduce } };
}
