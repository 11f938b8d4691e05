// Plain HTTP on loopback in front of a server elsewhere. It adds nobody's login, so each request has to bring its own.
import { Agent, createServer, type IncomingMessage, type OutgoingHttpHeaders, request, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';

/** Servers hang up on a connection that brings no request, RabbitMQ's after five seconds. */
const IDLE_MS = 3000;

export interface ProxyOptions {
  connect(): Promise<Duplex>;
  /** The headers to send on, given those that came. */
  adjust?(headers: IncomingMessage['headers']): OutgoingHttpHeaders;
  onAnswer(asked: IncomingMessage, status: number): void;
}

/** A browser may add a login that it remembers. So no other site's request passes, also under a name that leads here. */
function isForeign({
  headers: { host = '', origin, 'sec-fetch-site': site = 'none' },
  socket,
}: IncomingMessage): boolean {
  const isOwnName = [`127.0.0.1:${socket.localPort}`, `localhost:${socket.localPort}`].includes(host);
  return !isOwnName || (origin !== undefined && origin !== `http://${host}`) || !['none', 'same-origin'].includes(site);
}

/** Joins two connections until either ends. */
export function splice(one: Duplex, other: Duplex): void {
  pipeline(one, other, one, () => [one, other].forEach((socket) => socket.destroy()));
}

export function createProxy({ connect, adjust = (headers) => headers, onAnswer }: ProxyOptions): Server {
  const agent = new Agent({ keepAlive: true, timeout: IDLE_MS });
  agent.createConnection = (_, done) => {
    connect().then(
      (socket) => done?.(null, socket),
      (error: Error) => done?.(error, undefined as never),
    );
    return undefined;
  };
  const forward = (asked: IncomingMessage): ReturnType<typeof request> =>
    request({ agent, method: asked.method, path: asked.url, headers: adjust(asked.headers) });

  // An upload or a query that blocks may take any time.
  const server = createServer({ requestTimeout: 0 }, (asked, answer) => {
    const refuse = (status: number, text: string): unknown =>
      answer.headersSent
        ? answer.destroy()
        : answer.writeHead(status, { 'content-type': 'text/plain' }).end(`${text}\n`);
    if (isForeign(asked))
      return void refuse(403, 'The tunnel takes no request from another site. Type its address into the browser.');
    const sent = forward(asked).on('error', (error) => refuse(502, `The tunnel reaches no host: ${error.message}`));
    sent.on('response', (got) => {
      onAnswer(asked, got.statusCode ?? 0);
      answer.writeHead(got.statusCode ?? 502, got.headers).flushHeaders();
      pipeline(got, answer, () => {});
    });
    answer.on('close', () => answer.writableFinished || sent.destroy());
    asked.pipe(sent);
  });

  // `nomad alloc exec` is a WebSocket.
  server.on('upgrade', (asked, client: Socket, head: Buffer) => {
    client.on('error', () => {});
    if (isForeign(asked)) return void client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    const lines = Object.entries(adjust(asked.headers)).map(([name, value]) => `${name}: ${value}\r\n`);
    const pass = (socket: Duplex): void => {
      socket.write(`${asked.method} ${asked.url} HTTP/1.1\r\n${lines.join('')}\r\n`);
      socket.write(head);
      splice(client, socket);
    };
    connect().then(pass, () => client.destroy());
  });
  return server.on('close', () => agent.destroy());
}
