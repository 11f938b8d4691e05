import type { Config } from '../../config/types.ts';

export const CONSUL = {
  binary: '/usr/local/bin/consul',
  folder: '/etc/consul.d',
  data: '/var/lib/consul',
  rpcPort: 8300,
  gossipPort: 8301,
  wanPort: 8302,
  httpPort: 8500,
  httpsPort: 8501,
  grpcPort: 8503,
};

/** The keys that hold metrics in Prometheus's text format. */
export const METRICS_KEYS = 'warrenctl/metrics/';

/** The DNS domain that Consul answers for, also where the configuration has no `consul` section. */
export function consulDomain(config: Config): string {
  return config.consul?.domain ?? 'consul';
}

export function serviceName(config: Config, service: string): string {
  return `${service}.service.${consulDomain(config)}`;
}

export function nodeName(config: Config, node: string): string {
  return `${node}.node.${consulDomain(config)}`;
}
