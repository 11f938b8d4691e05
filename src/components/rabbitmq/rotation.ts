import { randomUUID } from 'node:crypto';
import type { Config } from '../../config/types.ts';
import type { Rotation, Rotations } from '../../engine/lifecycle/parts.ts';
import type { Run } from '../../engine/run.ts';
import { incomingKey } from '../../engine/lifecycle/rotation-marks.ts';
import { restartAtNextApply } from '../agent/certificates.ts';
import { aclsEnabled, revokeSecrets } from '../consul/acl.ts';
import { copyToken } from '../consul/rotation.ts';
import { usesWorkloadIdentity } from '../nomad/names.ts';
import { pkiOf } from '../pki/names.ts';
import { vaultApi } from '../vault/client.ts';
import { readSecret, type SecretData } from '../vault/resources.ts';
import { replaceJobKeys } from './access/jobs/resources.ts';
import { rotatePassword } from './access/credentials.ts';
import { passwordRotation } from './access/passwords.ts';
import { leasesLogins } from './access/vault-logins.ts';
import { randomPassword } from './job/vault-access.ts';
import { ENGINE_SECRET, METRICS_SECRET, ROTATED, SECRETS } from './names.ts';

const NEXT_TOKEN = incomingKey('rabbitmq/consul-token');

/** Changes a secret that is there, unless somebody else has meanwhile. */
async function changeSecret(
  run: Run,
  path: string,
  change: (data: SecretData) => Promise<object> | object,
): Promise<void> {
  const { kv_mount: kv } = pkiOf(run.config);
  const found = await readSecret(run, kv, path);
  if (!found) return;
  const data = { ...found.data, ...(await change(found.data)) };
  await (await vaultApi(run)).setSecret(kv, path, data, found.metadata.version);
}

/** A broker reads its token only when it starts. A new mark in the job has the next apply restart them, one at a time. */
async function restartBrokers({ state }: Run): Promise<void> {
  state.set(ROTATED, new Date().toISOString());
}

/**
 * The brokers restart as the old CA is withdrawn, which ends its connections. That one restart serves their new token
 * too, unless Nomad cannot renew their certificates by itself, or registers their services with its own token.
 */
function restartsEarly(config: Config): boolean {
  return config.nomad?.external !== undefined || !usesWorkloadIdentity(config);
}

/** Vault makes logins over TLS, and trusts what its host trusted when it started. */
async function changeTrust(run: Run): Promise<void> {
  await restartBrokers(run);
  if (leasesLogins(run.config)) await restartAtNextApply('vault')(run);
}

const formerTokens = (data: SecretData): string[] => data['former_tokens']?.split(' ').filter(Boolean) ?? [];

const tokens: Rotation = {
  what: "the brokers' token for Consul, Vault's login to RabbitMQ, and the keys of applications' jobs",
  async introduce(run) {
    const token = run.state.ensure(NEXT_TOKEN, randomUUID);
    await run.state.save();
    await changeSecret(run, SECRETS.consul, async (data) => {
      if (await aclsEnabled(run)) await copyToken(run, data['token'], token);
      const former = [...formerTokens(data), data['token']].filter((each) => each !== token);
      return { token, former_tokens: former.join(' ') };
    });
    // The apply that follows gives it to RabbitMQ, and then to each of Vault's mounts.
    await changeSecret(run, ENGINE_SECRET, () => ({ password: randomPassword() }));
    await changeSecret(run, METRICS_SECRET, () => ({ password: randomPassword() }));
    await replaceJobKeys(run);
    if (restartsEarly(run.config)) await restartBrokers(run);
    run.state.delete(NEXT_TOKEN);
  },
  withdraw: async (run) => restartsEarly(run.config) || restartBrokers(run),
  finish: (run) =>
    changeSecret(run, SECRETS.consul, async (data) => {
      if (await aclsEnabled(run)) await revokeSecrets(run, formerTokens(data));
      return { former_tokens: undefined };
    }),
};

export function rabbitmqRotations(config: Config): Rotations {
  const { rabbitmq, pki, nomad } = config;
  const hasClients = Object.keys(rabbitmq?.applications ?? {}).length > 0 && !pki?.root;
  const certificates = {
    what: "the brokers' and the applications' certificates",
    warning: hasClients ? 'files from `warrenctl credentials APPLICATION` must be written again' : undefined,
  };
  return {
    admin: { what: "the administrator's password", introduce: rotatePassword },
    tokens,
    'intermediate-ca': { ...certificates, [restartsEarly(config) ? 'introduce' : 'withdraw']: restartBrokers },
    'root-ca': {
      ...certificates,
      introduce: changeTrust,
      // warrenctl's own Nomad gives them new certificates as its agents restart.
      switchOver: nomad?.external && restartBrokers,
      withdraw: changeTrust,
    },
    ...(Object.values(rabbitmq?.applications ?? {}).some(({ login }) => login === 'password') && {
      passwords: passwordRotation,
    }),
  };
}

export function rabbitmqIrreplaceable({ rabbitmq }: Config): string[] {
  return [
    "The Erlang cookie, which cannot change while the brokers run. It is of no use without a broker's certificate.",
    'RabbitMQ users that others made, and the logins that Vault has leased. `vault lease revoke -prefix rabbitmq-APPLICATION` ends those.',
    'The logins of Vault Agents from `credentials --agent`. `vault auth disable rabbitmq-agents` ends them all.',
    ...(rabbitmq?.registry_login ? ["The registry's login."] : []),
  ];
}
