import { hostSettings } from '../../config/host-settings.ts';
import { call } from '../../engine/compile.ts';
import { UNSET } from '../../engine/identity.ts';
import { clusterPort, loopbackPort, type Requirements } from '../../engine/requirements.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Host, Member, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { anyAddress, hostAndPort } from '../../net/address.ts';
import { tlsFiles, tlsPaths } from '../agent/certificates.ts';
import { daemonResources, metricsFile } from '../agent/daemon.ts';
import { nodeName, serviceName } from '../consul/names.ts';
import { AUDIT_LOG, nodeId, VAULT, vaultBinary, vaultFeatures } from './names.ts';
import type { VaultConfig } from './schema.ts';

const { folder, data, logs, port } = VAULT;

function urlOf({ address }: Member, urlPort: number): string {
  return `https://${hostAndPort(address, urlPort)}`;
}

/** A Vault or OpenBao server, with TLS and raft storage. */
export function vaultServerResources(stack: Stack, vault: VaultConfig, host: Host): HostResource[] {
  const { config, render, servers } = stack;
  const features = vaultFeatures(vault);
  const binary = vaultBinary(vault);
  const tls = tlsPaths(folder);
  const own = hostSettings(config, 'vault', host.name);
  const settings = render('vault/vault.hcl.hbs', { ...features, auditLog: AUDIT_LOG, seals: vault.seal ?? {} });
  const node = render('vault/node.hcl.hbs', {
    name: host.name,
    listen: hostAndPort(anyAddress(host.address), port),
    api: urlOf(host, port),
    cluster: urlOf(host, VAULT.clusterPort),
    tls,
  });
  const storage = render('vault/storage.hcl.hbs', {
    name: nodeId(config, host.name),
    data,
    tls,
    peers: servers.filter(({ name }) => name !== host.name).map((server) => urlOf(server, port)),
  });
  const keepsId = call('keep_node_id', `${folder}/storage.hcl`, data, nodeId(config, host.name), host.name);
  return [
    { kind: 'user', name: 'vault', home: data },
    { kind: 'data', path: data, owner: 'vault:vault' },
    { kind: 'data', path: logs, owner: 'vault:vault' },
    { kind: 'script', text: `${joinParts(render, 'vault', ['node-id'])}\n${keepsId}`, identifies: true },
    ...daemonResources(stack, host, {
      name: 'vault',
      description: vault.distribution === 'vault' ? 'Vault server' : 'OpenBao server',
      binary: { path: binary, product: vault.distribution, version: vault.version, supplied: vault.binary },
      arguments: `server -config=${folder}`,
      user: 'vault',
      after: ['consul'],
      isUnswappable: true,
      usesDevices: Boolean(vault.seal ?? vault.config['seal']),
      identity: (unit) => ({ 'vault.distribution': /\/bao\b/.test(unit) ? 'openbao' : 'vault' }),
      folder,
      files: [
        {
          kind: 'file',
          path: `${folder}/vault.hcl`,
          content: settings,
          identity: (text) => ({ 'vault.seal': /^seal "(.*)"/m.exec(text)?.[1] ?? UNSET }),
        },
        { kind: 'file', path: `${folder}/node.hcl`, content: node, identifies: true },
        // Its peers matter only to a server that has yet to join, so a new one is no reason to seal the others.
        { kind: 'file', path: `${folder}/storage.hcl`, content: storage, identifies: true, effect: 'none' },
        {
          ...metricsFile(stack, folder, 'vault/metrics.hcl.hbs', {
            listen: hostAndPort(anyAddress(host.address), VAULT.metricsPort),
            unused: hostAndPort('127.0.0.1', VAULT.metricsClusterPort),
            tls,
          }),
          identifies: true,
        },
        ...tlsFiles(
          folder,
          'vault',
          `vault/${host.name}`,
          [
            serviceName(config, 'vault'),
            nodeName(config, host.name),
            // The name that Consul's health checks expect.
            host.name,
            host.address,
          ],
          'vault',
        ),
      ],
      extra: own.config,
      allowedFiles: own.allow_files,
      logs: { 'vault-audit': AUDIT_LOG },
      validate: features.validates
        ? (configuration) => `${binary} operator validate-config -config=${configuration}`
        : undefined,
      port,
    }),
  ];
}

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
