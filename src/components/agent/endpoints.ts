import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { Run } from '../../engine/run.ts';
import type { Member } from '../../engine/stack.ts';
import { messageOf, UsageFailure } from '../../errors.ts';
import { Api, type ApiOptions } from '../../net/api.ts';
import { directEndpoint, Distance, type Endpoint } from '../../net/endpoint.ts';
import { HttpClient } from '../../net/http.ts';
import { textOf } from '../../text/decode.ts';
import { operatorCertificate, trustedCas } from './certificates.ts';

/** An endpoint's one client, which is closed with the run. */
export function clientFor(run: Run, endpoint: Endpoint): HttpClient {
  return run.once(endpoint, () => {
    const client = new HttpClient(endpoint);
    run.onClose(() => client.close(), { isLast: true });
    return client;
  });
}

export const AHEAD = 12;

export function distanceTo(run: Run, host: string): Distance {
  return run.once(`distance to ${host}`, () => new Distance(() => !run.hasRelayed(host)));
}

/** The HTTPS API of one agent that warrenctl installed: a port on its host's loopback, reached over SSH. */
export function agentClient(
  run: Run,
  program: string,
  { name }: Pick<Member, 'name'>,
  port: number,
): Promise<HttpClient> {
  return run.once(`${program} client ${name} ${port}`, async () => {
    const [ca, { certificate, key }] = [await trustedCas(run), await operatorCertificate(run)];
    return clientFor(run, {
      label: `${program} on ${name}`,
      host: '127.0.0.1',
      port,
      tls: run.once(`TLS with ${ca} ${certificate}`, () => ({ ca, cert: certificate, key })),
      dial: () => run.dial(name, '127.0.0.1', port),
      distance: distanceTo(run, name),
      // The first server gets most of the requests.
      ahead: nearestServers(run)[0]?.name === name ? AHEAD : 0,
    });
  });
}

/** The servers, those that this run is connected to first. One that it has mended may be behind, and comes last. */
export function nearestServers({ stack, disturbed }: Run): Member[] {
  const rank = ({ name }: Member): number =>
    disturbed.has(name) ? 2 : Number(!stack.hosts.some((host) => host.name === name));
  return stack.servers.toSorted((a, b) => rank(a) - rank(b));
}

/** One API for these agents, so that one which is slow to say that it has no leader is asked first only once. */
export function agentsApi(
  run: Run,
  program: string,
  members: Member[],
  port: number,
  options: ApiOptions,
): Promise<Api> {
  const key = JSON.stringify([program, members.map(({ name }) => name), options.headers, options.notReady?.source]);
  return run.once(
    key,
    async () => new Api(await Promise.all(members.map((member) => agentClient(run, program, member, port))), options),
  );
}

function fromEnvironment(variable: string, read: (path: string) => string): string | undefined {
  const path = process.env[variable];
  try {
    return path ? read(path) : undefined;
  } catch (error) {
    throw new UsageFailure(`${variable} cannot be read: ${messageOf(error)}`);
  }
}

/** The text of the file that an environment variable names. */
export function fileFromEnvironment(variable: string): string | undefined {
  return fromEnvironment(variable, (path) => textOf(readFileSync(path)));
}

/** The CAs that `<prefix>_CACERT` or `<prefix>_CAPATH` name. */
export function externalCa(prefix: string): string | undefined {
  const readAll = (folder: string): string =>
    readdirSync(folder)
      .map((name) => textOf(readFileSync(join(folder, name))))
      .join('\n');
  return fileFromEnvironment(`${prefix}_CACERT`) ?? fromEnvironment(`${prefix}_CAPATH`, readAll);
}

/** The TLS settings that a program's own command line would use. */
export function externalTls(prefix: string): ConnectionOptions {
  return {
    ca: externalCa(prefix),
    cert: fileFromEnvironment(`${prefix}_CLIENT_CERT`),
    key: fileFromEnvironment(`${prefix}_CLIENT_KEY`),
    ...(process.env[`${prefix}_TLS_SERVER_NAME`] && { servername: process.env[`${prefix}_TLS_SERVER_NAME`] }),
  };
}

/** A service that warrenctl did not install. */
export function externalClient(run: Run, program: string, address: string): HttpClient {
  return clientFor(run, directEndpoint(program, address, externalTls(program.toUpperCase())));
}
