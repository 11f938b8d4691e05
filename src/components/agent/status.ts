import { onFailure } from '../../async.ts';
import type { ServiceStatus } from '../../engine/component.ts';
import type { Run } from '../../engine/run.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { hostAndPort } from '../../net/address.ts';
import { certificateOf } from '../../net/endpoint.ts';
import { agentClient } from './endpoints.ts';
import type { Program } from './program.ts';

type Reading = Omit<ServiceStatus, 'host'>;

/** What `read` finds on a host, or that the service is down there, and why. */
export async function statusOn(host: string, read: () => Promise<Reading>): Promise<ServiceStatus> {
  return { host, ...(await onFailure(read(), ({ message }): Reading => ({ state: 'down', reason: message }))) };
}

/** Each host's agent, with the end of the certificate that it serves. */
export function agentStatuses(
  run: Run,
  program: string,
  port: number,
  hosts: Host[],
  read: (host: Host) => Promise<Reading>,
): Promise<ServiceStatus[]> {
  return run.onEach(hosts, (host) =>
    statusOn(host.name, async () => {
      const { endpoint } = await agentClient(run, program, host, port);
      const [reading, { validTo }] = await Promise.all([read(host), certificateOf(endpoint)]);
      return { ...reading, certificateExpires: new Date(validTo).toISOString() };
    }),
  );
}

/** The one row of a service that warrenctl did not install. */
export async function externalStatus(read: () => Promise<Reading>): Promise<ServiceStatus[]> {
  return [await statusOn('external', read)];
}

export function programStatuses(run: Run, { program, port, on }: Program, hosts: Host[]): Promise<ServiceStatus[]> {
  return agentStatuses(run, program, port, hosts, async (host) => {
    const { version, role } = await on(run, host).self();
    return { version, state: role };
  });
}

/** Where a service that warrenctl installed is to be found. */
export function agentSummary(
  { config, servers: [server] }: Stack,
  name: 'consul' | 'vault' | 'nomad',
  port: number,
): string[] {
  if (!server || config[name]?.external) return [];
  return [`https://${hostAndPort(server.address, port)}, after \`eval "$(warrenctl env)"\`.`];
}
