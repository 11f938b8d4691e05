import { asBlocks, hostSettings } from '../../config/host-settings.ts';
import { manages } from '../../config/rule.ts';
import { call } from '../../engine/compile.ts';
import { clusterPort, type Requirements } from '../../engine/requirements.ts';
import type { File, HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { anyAddress, hostAndPort } from '../../net/address.ts';
import { tlsFiles, tlsPaths } from '../agent/certificates.ts';
import { daemonResources, metricsFile, placeFiles, secretFile } from '../agent/daemon.ts';
import { externalCa } from '../agent/endpoints.ts';
import { gossipKey } from '../agent/gossip.ts';
import { settingsIn } from '../agent/identity.ts';
import { aclsEnabled, tokenSecret } from '../consul/acl.ts';
import { advertised } from '../consul/agent.ts';
import { CONSUL, nodeName, serviceName } from '../consul/names.ts';
import { vaultAddress } from '../vault/names.ts';
import { bridgeRange, cniPath } from './docker.ts';
import { BROKER_DATA, NOMAD } from './names.ts';
import type { NomadConfig } from './schema.ts';
import { SERVER_TOKEN, TASK_ROLE } from './vault-tokens.ts';
import { nomadFeatures, whyNoNomadUpgrade } from './versions.ts';

const { binary, folder, data } = NOMAD;
const EXTERNAL_VAULT_CA = `${folder}/tls/vault-ca.pem`;
const MOUNT_SECRETS = '/usr/local/lib/warrenctl/mount-task-secrets';

/** A client would make this beside its data folder, where `destroy` would not know of it. */
const ALLOC_MOUNTS: HostResource = {
  kind: 'directory',
  path: NOMAD.allocMounts,
  mode: 0o711,
  owner: 'root:root',
};

/** What a worker offers to jobs beyond what every worker does. */
function offersFile({ config, render }: Stack, { name }: Host): File {
  const { class: kind = '', meta = {}, volumes = {} } = config.hosts[name]?.nomad ?? {};
  const hasAny = kind !== '' || Object.keys({ ...meta, ...volumes }).length > 0;
  const content = hasAny ? render('nomad/offers.hcl.hbs', { class: kind, meta, volumes }) : null;
  return { kind: 'file', path: `${folder}/warrenctl-offers.hcl`, content };
}

/** A client does not start without them. */
function volumeFolders({ config, render }: Stack, { name }: Host): HostResource[] {
  const lines = Object.values(config.hosts[name]?.nomad?.volumes ?? {}).map(({ path, owner }) =>
    call('ensure_volume', path.replace(/\/$/, ''), owner),
  );
  return lines.length > 0
    ? [{ kind: 'script', text: [joinParts(render, 'nomad', ['volumes']), ...lines].join('\n') }]
    : [];
}

function configurationFiles(stack: Stack, nomad: NomadConfig, host: Host, user: string, takesTasks: boolean): File[] {
  const { config, render, servers } = stack;
  const tls = tlsPaths(folder);
  const roles = {
    isServer: host.roles.includes('server'),
    isWorker: host.roles.includes('worker') && takesTasks,
  };
  const features = nomadFeatures(nomad.version);
  const isVaultExternal = config.vault?.external !== undefined;
  const settings = render('nomad/nomad.hcl.hbs', {
    ...roles,
    ...features,
    data,
    tls,
    cniPath: cniPath(stack, host),
    datacenter: config.datacenter,
    region: nomad.region,
    consul: `127.0.0.1:${CONSUL.httpPort}`,
    vault: config.vault
      ? { address: vaultAddress(stack), ca: isVaultExternal ? EXTERNAL_VAULT_CA : tls.ca, role: TASK_ROLE }
      : false,
    volume: { name: config.rabbitmq?.volume ?? 'rabbitmq', path: BROKER_DATA },
  });
  const node = render('nomad/node.hcl.hbs', {
    ...roles,
    name: host.name,
    any: anyAddress(host.address),
    address: advertised(host),
    interface: host.interface ?? '',
  });
  const peers = render('nomad/peers.hcl.hbs', {
    ...roles,
    serverCount: servers.length,
    gossip: servers.map(({ address }) => hostAndPort(address, NOMAD.serfPort)),
    rpc: servers.map(({ address }) => hostAndPort(address, NOMAD.rpcPort)),
  });
  const needsVaultToken = roles.isServer && config.vault !== undefined && !features.workloadIdentity;
  return [
    {
      kind: 'file',
      path: `${folder}/nomad.hcl`,
      content: settings,
      identity: settingsIn({ datacenter: 'datacenter', 'nomad.region': 'region' }),
    },
    ...placeFiles(folder, 'name', node, peers),
    offersFile(stack, host),
    metricsFile(stack, folder, 'nomad/metrics.hcl'),
    {
      kind: 'file',
      path: MOUNT_SECRETS,
      mode: 0o755,
      effect: 'none',
      content: host.roles.includes('worker') ? render('nomad/mount-secrets.sh.hbs', { data }) : null,
    },
    secretFile(`${folder}/secrets.hcl`, user, async (run) => {
      const vaultToken = needsVaultToken ? run.state.get(SERVER_TOKEN) : '';
      if (vaultToken === undefined) return undefined;
      return render('nomad/secrets.hcl.hbs', {
        gossipKey: roles.isServer ? gossipKey(run, 'Nomad') : '',
        consulToken: (await aclsEnabled(run)) ? tokenSecret(run, `nomad-${host.name}`) : '',
        vaultToken,
      });
    }),
    {
      kind: 'file',
      path: EXTERNAL_VAULT_CA,
      content: isVaultExternal
        ? async () => externalCa('VAULT') ?? (await import('node:tls')).rootCertificates.join('\n')
        : null,
    },
  ];
}

/** A host's Nomad agent: a server, a client or both. A client starts containers, and so runs as root. */
export function nomadAgent(stack: Stack, nomad: NomadConfig, host: Host, { takesTasks = true } = {}): HostResource[] {
  const { config } = stack;
  const isWorker = host.roles.includes('worker');
  const user = isWorker ? 'root' : 'nomad';
  const own = hostSettings(config, 'nomad', host.name);
  const names = [
    ...(host.roles.includes('server') ? [`server.${nomad.region}.nomad`, serviceName(config, 'nomad')] : []),
    ...(isWorker ? [`client.${nomad.region}.nomad`] : []),
    nodeName(config, host.name),
    // The name that Consul's health checks expect.
    host.name,
    host.address,
  ];
  return [
    isWorker ? { kind: 'data', path: BROKER_DATA } : { kind: 'user', name: user, home: data },
    { kind: 'data', path: data, owner: `${user}:${user}` },
    ...(isWorker && nomadFeatures(nomad.version).allocMounts ? [ALLOC_MOUNTS] : []),
    ...bridgeRange(stack, host),
    ...volumeFolders(stack, host),
    ...daemonResources(stack, host, {
      name: 'nomad',
      description: 'Nomad agent',
      binary: {
        path: binary,
        product: 'nomad',
        version: nomad.version,
        supplied: nomad.binary,
        whyNotFrom: (from) => whyNoNomadUpgrade(from, nomad.version),
      },
      arguments: `agent -config=${folder}`,
      user,
      after: isWorker ? ['consul', 'docker'] : ['consul'],
      folder,
      files: [
        ...configurationFiles(stack, nomad, host, user, takesTasks),
        ...tlsFiles(folder, user, `nomad/${host.name}`, names, isWorker ? 'nomad-clients' : undefined),
      ],
      extra: asBlocks(own.config),
      allowedFiles: own.allow_files,
      validate: nomadFeatures(nomad.version).validates
        ? (configuration) => `${binary} config validate ${configuration}`
        : undefined,
      port: NOMAD.port,
      supervises: isWorker,
      prepare: isWorker ? MOUNT_SECRETS : undefined,
    }),
  ];
}

export function nomadRequirements(
  { config, members, servers }: Stack,
  { roles, facts }: Host,
): Requirements | undefined {
  if (!manages(config, 'nomad') || roles.length === 0) return undefined;
  const [isServer, isWorker] = [roles.includes('server'), roles.includes('worker')];
  const agents = members.filter((member) => member.roles.length > 0);
  const serverPorts = [
    clusterPort(NOMAD.rpcPort, "Nomad's RPC", agents),
    clusterPort(NOMAD.serfPort, "Nomad's gossip", servers, ['tcp', 'udp']),
  ];
  return {
    runsAs: { program: 'nomad' },
    ports: [clusterPort(NOMAD.port, "Nomad's API"), ...(isServer ? serverPorts : [])],
    // A worker's share is Docker's too.
    memory: (isServer ? 128 : 0) + (isWorker ? 192 : 0),
    disk: { [NOMAD.data]: isWorker ? 400 : 100, '/usr/bin': isWorker && !facts.docker ? 200 : 0 },
  };
}
