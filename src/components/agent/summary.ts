import type { Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';

/** Where a service that warrenctl installed is to be found. */
export function agentSummary(
  { config, servers: [server] }: Stack,
  name: 'consul' | 'vault' | 'nomad',
  port: number,
): string[] {
  if (!server || config[name]?.external) return [];
  return [`https://${hostAndPort(server.address, port)}, after \`eval "$(warrenctl env)"\`.`];
}
