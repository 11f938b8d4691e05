import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/types.ts';
import type { Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';
import { atLeast } from '../../version.ts';
import { serviceName } from '../consul/names.ts';
import type { VaultConfig } from './schema.ts';

export const VAULT = {
  folder: '/etc/vault.d',
  data: '/var/lib/vault',
  logs: '/var/log/vault',
  port: 8200,
  clusterPort: 8201,
  metricsPort: 8202,
  /** Each listener comes with one for the cluster. This one is on loopback, and nothing uses it. */
  metricsClusterPort: 8203,
};
export const AUDIT_LOG = `${VAULT.logs}/audit.log`;

export function vaultBinary(vault: VaultConfig): string {
  return `/usr/local/bin/${vaultFeatures(vault).command}`;
}

/** Whether warrenctl registers this Vault in Consul, which it does where it installs both. */
export function isRegistered({ config }: Stack): boolean {
  return manages(config, 'consul') && manages(config, 'vault');
}

/** Where programs on the hosts find Vault: by a name that only unsealed servers answer to, if there is one. */
export function vaultAddress(stack: Stack): string {
  const { config, servers } = stack;
  const host = isRegistered(stack) ? serviceName(config, 'vault') : (servers[0]?.address ?? 'localhost');
  return config.vault?.external?.address.replace(/\/$/, '') ?? `https://${hostAndPort(host, VAULT.port)}`;
}

/** A server's id in the raft cluster. */
export function nodeId({ vault }: Config, host: string): string {
  return (vault && Object.hasOwn(vault.node_ids, host) && vault.node_ids[host]) || host;
}

/** Where the state keeps what Vault's initialisation gives. */
export const SEAL_KEYS = { shares: 'vault/unseal-keys', root: 'vault/root-token' };

interface VaultFeatures {
  /** The program's file name. */
  command: 'vault' | 'bao';
  /** Vault on raft must be told about mlock. OpenBao has dropped it. */
  mlock: boolean;
  /** OpenBao takes audit devices from its configuration, and no longer through its API. */
  declaresAudit: boolean;
  /** OpenBao 2.3.2 closed that API unless told otherwise, and had no other way yet. */
  opensAuditApi: boolean;
  validates: boolean;
  /** From OpenBao 2.5 a standby answers reads itself, from a copy that may be behind. */
  standbyReads: boolean;
  /** From OpenBao 2.4, `sys/rotate` takes the place of `sys/rekey`. */
  rotatesKeys: boolean;
}

/** What a release of Vault or OpenBao understands. Every rule about their versions is here. */
export function vaultFeatures({ distribution, version }: VaultConfig): VaultFeatures {
  const isBaoFrom = (first: string): boolean => distribution === 'openbao' && atLeast(version, first);
  return {
    command: distribution === 'vault' ? 'vault' : 'bao',
    mlock: distribution === 'vault',
    declaresAudit: isBaoFrom('2.4'),
    opensAuditApi: isBaoFrom('2.3.2') && !isBaoFrom('2.4'),
    validates: isBaoFrom('2.4'),
    rotatesKeys: isBaoFrom('2.4'),
    standbyReads: isBaoFrom('2.5'),
  };
}
