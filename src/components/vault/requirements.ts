import { clusterPort, loopbackPort, type Requirements } from '../../engine/requirements.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { VAULT } from './names.ts';
import { vaultFeatures } from './versions.ts';

export function vaultRequirements({ config, members, servers }: Stack, { roles }: Host): Requirements | undefined {
  if (!config.vault || config.vault.external || !roles.includes('server')) return undefined;
  const clients = members.filter((member) => member.roles.length > 0);
  const metrics = [
    clusterPort(VAULT.metricsPort, "Vault's metrics"),
    loopbackPort(VAULT.metricsClusterPort, "Vault's metrics"),
  ];
  return {
    runsAs: { program: vaultFeatures(config.vault).command },
    ports: [
      clusterPort(VAULT.port, "Vault's API", clients),
      clusterPort(VAULT.clusterPort, "Vault's raft", servers),
      ...(config.monitoring ? metrics : []),
    ],
    memory: 128,
    disk: { [VAULT.data]: 100, [VAULT.logs]: 10 },
  };
}
