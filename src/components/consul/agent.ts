import { isIP } from 'node:net';
import { hostSettings, settingsAt } from '../../config/host-settings.ts';
import { manages } from '../../config/rule.ts';
import { clusterPort, loopbackPort, type Requirements } from '../../engine/requirements.ts';
import type { HostResource } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { anyAddress, hostAndPort } from '../../net/address.ts';
import { tlsFiles, tlsPaths } from '../agent/certificates.ts';
import { daemonResources, metricsFile, placeFiles, secretFile } from '../agent/daemon.ts';
import { gossipKey } from '../agent/gossip.ts';
import { settingsIn } from '../agent/identity.ts';
import { tokenSecret } from './acl.ts';
import { CONSUL, nodeName, serviceName } from './names.ts';
import type { ConsulConfig } from './schema.ts';
import { consulFeatures, whyNoConsulUpgrade } from './versions.ts';

const { binary, folder, data } = CONSUL;

/** An IP address to advertise. Offline a host may have only a name, and the agent then picks its own private address. */
export function advertised({ address }: Host): string {
  return isIP(address) ? address : '{{ GetPrivateIP }}';
}

/** A host's Consul agent: server or client, with TLS, gossip encryption and ACLs. */
export function consulAgent(stack: Stack, consul: ConsulConfig, host: Host): HostResource[] {
  const { config, render, servers } = stack;
  const isServer = host.roles.includes('server');
  const features = consulFeatures(consul.version);
  const own = hostSettings(config, 'consul', host.name);
  const settings = render('consul/consul.hcl.hbs', {
    ...CONSUL,
    ...features,
    datacenter: config.datacenter,
    domain: consul.domain,
    dnsPort: consul.dns_port,
    isServer,
    tls: tlsPaths(folder),
  });
  const node = render('consul/node.hcl.hbs', {
    name: host.name,
    address: advertised(host),
    any: anyAddress(host.address),
  });
  const peers = render('consul/peers.hcl.hbs', {
    isServer,
    serverCount: servers.length,
    servers: servers.map(({ address }) => hostAndPort(address, CONSUL.gossipPort)),
  });
  const names = [
    `${isServer ? 'server' : 'client'}.${config.datacenter}.${consul.domain}`,
    nodeName(config, host.name),
    ...(isServer ? [serviceName(config, 'consul')] : []),
    host.address,
  ];
  return [
    { kind: 'user', name: 'consul', home: data },
    { kind: 'data', path: data, owner: 'consul:consul' },
    ...daemonResources(stack, host, {
      name: 'consul',
      description: 'Consul agent',
      binary: {
        path: binary,
        product: 'consul',
        version: consul.version,
        supplied: consul.binary,
        whyNotFrom: (from) => whyNoConsulUpgrade(from, consul.version),
      },
      arguments: `agent -config-dir=${folder}`,
      user: 'consul',
      after: [],
      folder,
      files: [
        {
          kind: 'file',
          path: `${folder}/consul.hcl`,
          content: settings,
          identity: settingsIn({ datacenter: 'datacenter', 'consul.domain': 'domain' }),
        },
        ...placeFiles(folder, 'node_name', node, peers),
        secretFile(`${folder}/secrets.hcl`, 'consul', async (run) =>
          render('consul/secrets.hcl.hbs', {
            ...features,
            gossipKey: gossipKey(run, 'Consul'),
            agent: tokenSecret(run, `agent-${host.name}`),
            dns: tokenSecret(run, 'dns'),
          }),
        ),
        metricsFile(stack, folder, 'consul/metrics.hcl'),
        ...tlsFiles(folder, 'consul', `consul/${host.name}`, names),
      ],
      extra: own.config,
      allowedFiles: own.allow_files,
      harmlessKeys: ['service', 'services', 'check', 'checks', 'watches'],
      validate: (configuration) => `${binary} validate ${configuration}`,
      port: CONSUL.httpsPort,
    }),
  ];
}

export function consulRequirements({ config, members }: Stack, { name, roles }: Host): Requirements | undefined {
  if (!config.consul || !manages(config, 'consul')) return undefined;
  const isServer = roles.includes('server');
  const hasGrpc =
    consulFeatures(config.consul.version).grpcTls &&
    settingsAt(hostSettings(config, 'consul', name).config, ['ports', 'grpc_tls']).length === 0;
  const serverPorts = [
    clusterPort(CONSUL.rpcPort, "Consul's RPC", members),
    clusterPort(CONSUL.wanPort, "Consul's gossip between datacenters", [], ['tcp', 'udp']),
    ...(hasGrpc ? [loopbackPort(CONSUL.grpcPort, "Consul's gRPC")] : []),
  ];
  const ports = [
    ...(isServer ? serverPorts : []),
    clusterPort(CONSUL.gossipPort, "Consul's gossip", members, ['tcp', 'udp']),
    clusterPort(CONSUL.httpsPort, "Consul's API"),
    loopbackPort(CONSUL.httpPort, "Consul's local API"),
    loopbackPort(config.consul.dns_port, "Consul's DNS", ['tcp', 'udp']),
  ];
  return {
    runsAs: { program: 'consul' },
    ports,
    memory: isServer ? 128 : 64,
    disk: { [CONSUL.data]: isServer ? 100 : 5 },
  };
}
