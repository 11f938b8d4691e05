// The ports that a tunnel listens on, and where each leads.
import { once, setMaxListeners } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { IncomingHttpHeaders } from 'node:http';
import { PORTS } from '../../components/rabbitmq/names.ts';
import { codeOf, Failure, messageOf, Unavailable } from '../../errors.ts';
import { type Endpoint, handshake, socketForRequest } from '../../net/endpoint.ts';
import { createProxy, splice } from '../../net/proxy.ts';
import { Upstream } from '../../net/upstream.ts';
import { CONSUL_TOKEN_HEADER } from '../../programs/consul/client.ts';
import { basicAuthorization } from '../../programs/rabbitmq/management.ts';
import { TITLES, type Visit, type Visited, type VisitOptions } from './visit.ts';

export const DEFAULT_PORTS = { consul: 8500, vault: 8200, nomad: 4646, rabbitmq: 15_672, amqps: 5671 };
export type TunnelPorts = Partial<typeof DEFAULT_PORTS>;

/** A host that takes longer to answer counts as failed. */
const ANSWER_SECONDS = 5;

/** Answered with 200 by a host that serves. */
const HEALTH = {
  consul: '/v1/status/leader',
  vault: '/v1/sys/health?standbyok=true',
  nomad: '/v1/status/leader',
  rabbitmq: `/api/health/checks/port-listener/${PORTS.amqps}`,
};

/** One port of an open tunnel. */
export interface Opening {
  name: keyof TunnelPorts;
  address: string;
  token?: string;
  username?: string;
  password?: string;
  /** For AMQPS, which stays encrypted: the name that the broker's certificate has. */
  serverName?: string;
}

export interface TunnelOptions extends VisitOptions {
  /** The ports to listen on, where 0 is any that is free. */
  ports?: TunnelPorts;
}

async function listen(server: Server, name: string, port: number): Promise<number> {
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  } catch (error) {
    const why = codeOf(error) === 'EADDRINUSE' ? 'is taken by another program' : `cannot be used: ${messageOf(error)}`;
    throw new Failure(`Port ${port} of this machine, for ${name}, ${why}.`, `Choose another with --port ${name}=PORT.`);
  }
}

/** Before 1.17, Consul lets a request without a token read the catalog. Here that could come from another user. */
function withConsulToken(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const hasToken = headers[CONSUL_TOKEN_HEADER] || /^Bearer \S/.test(headers.authorization ?? '');
  return hasToken ? headers : { ...headers, [CONSUL_TOKEN_HEADER]: 'anonymous' };
}

async function secured(endpoint: Endpoint): Promise<Duplex> {
  const socket = await socketForRequest(endpoint);
  await handshake(socket, ANSWER_SECONDS);
  return socket;
}

export class Ports {
  readonly problems: string[] = [];
  refusal: string | undefined;
  private readonly visit: Visit;
  private readonly options: TunnelOptions;
  private readonly closing = new AbortController();

  constructor(visit: Visit, options: TunnelOptions) {
    [this.visit, this.options] = [visit, options];
    setMaxListeners(0, this.closing.signal);
  }

  private async serve(name: keyof TunnelPorts, server: Server): Promise<number> {
    const sockets = new Set<Socket>();
    server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
    this.closing.signal.addEventListener('abort', () => [
      server.close(),
      ...[...sockets].map((socket) => socket.destroy()),
    ]);
    return listen(server, name, this.options.ports?.[name] ?? DEFAULT_PORTS[name]);
  }

  private async upstreamOf(program: Visited, hosts: [string, ...string[]], login: Partial<Opening>): Promise<Upstream> {
    const { visit, options, closing } = this;
    // Consul's needs a certificate, which may be lacking.
    await visit.endpoint(program, hosts[0]);
    const headers = program === 'rabbitmq' ? basicAuthorization({ username: '', password: '', ...login }) : {};
    const ask = async (host: string): Promise<boolean> => {
      const endpoint = await visit.endpoint(program, host);
      return (
        (await visit.client(endpoint).send({ path: HEALTH[program], headers, seconds: ANSWER_SECONDS })).status === 200
      );
    };
    const upstream = new Upstream(hosts, ask, (from, to) =>
      options.progress?.note(`${TITLES[program]} on ${from} does not serve, so the tunnel leads to ${to}`),
    );
    closing.signal.addEventListener('abort', () => upstream.hangUp());
    await upstream.look();
    void upstream.watch(closing.signal);
    return upstream;
  }

  /** What `attempt` gives. Where a service is down, the tunnel goes on without that. */
  private despite<T>(what: string, attempt: Promise<T>): Promise<T | undefined> {
    return attempt.catch((error: unknown) => {
      if (!(error instanceof Unavailable)) throw error;
      return void this.problems.push(`${what} is left out. ${error.message}`);
    });
  }

  async open(program: Visited): Promise<Opening[]> {
    const { visit } = this;
    const title = TITLES[program];
    const [first, ...others] = (await this.despite(title, visit.hosts(program))) ?? [];
    if (!first) return [];
    const asking: Promise<Partial<Opening>> =
      program === 'rabbitmq' ? visit.brokerLogin() : visit.token(program).then((token) => ({ token }));
    const login = (await this.despite(`The login to ${title}`, asking)) ?? {};
    const upstream = await this.despite(title, this.upstreamOf(program, [first, ...others], login));
    if (!upstream) return [];

    const proxy = createProxy({
      connect: () => upstream.connect(async (host) => secured(await visit.endpoint(program, host))),
      adjust: program === 'consul' ? withConsulToken : undefined,
      onAnswer: ({ method, url = '' }, status) => {
        if (visit.guest && (status === 401 || status === 403))
          this.refusal = `${visit.guest.name} has the role ${visit.guest.role}, and ${title} refused it ${method} ${url.replace(/\?.*/, '')}.`;
      },
    });
    const page = { name: program, address: `http://127.0.0.1:${await this.serve(program, proxy)}`, ...login };
    if (program !== 'rabbitmq') return [page];

    const dial = async (host: string): Promise<Duplex> => (await visit.endpoint(program, host, PORTS.amqps)).dial();
    const relay = createServer({ noDelay: true }, (client) => {
      client.on('error', () => {});
      upstream.connect(dial).then(
        (socket) => splice(client, socket),
        () => client.destroy(),
      );
    });
    return [
      page,
      {
        name: 'amqps',
        address: `amqps://127.0.0.1:${await this.serve('amqps', relay)}`,
        serverName: visit.brokersName,
      },
    ];
  }

  close(): void {
    this.closing.abort();
  }
}
