import { manages } from '../../config/rule.ts';
import { clusterPort, loopbackPort, type Requirements } from '../../engine/requirements.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { settingsAt } from '../agent/identity.ts';
import { CONSUL } from './names.ts';
import { consulFeatures } from './versions.ts';

export function consulRequirements({ config, members }: Stack, { roles }: Host): Requirements | undefined {
  if (!config.consul || !manages(config, 'consul')) return undefined;
  const isServer = roles.includes('server');
  const hasGrpc =
    consulFeatures(config.consul.version).grpcTls &&
    settingsAt(config.consul.config, ['ports', 'grpc_tls']).length === 0;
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
