import { manages } from '../../config/rule.ts';
import type { Config } from '../../config/schema.ts';
import type { Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';
import { serviceName } from '../consul/names.ts';
import type { VaultConfig } from './schema.ts';
import { vaultFeatures } from './versions.ts';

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
