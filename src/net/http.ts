import { addAbortListener, once } from 'node:events';
import http from 'node:http';
import { connect as connectTcp, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tls from 'node:tls';
import { type Bytes, joined } from '../async.ts';
import { Failure, Unavailable } from '../errors.ts';
import { hostAndPort } from './address.ts';
import type { Distance } from './distance.ts';
import { Lanes } from './lanes.ts';
import { onlyReads, recalled } from './recall.ts';

const SECONDS = 30;
/** A server hangs up on a connection that brings no request, RabbitMQ's after five seconds. */
const SPARE_MS = 3500;

/** One place where a service listens, and the way there. */
export interface Endpoint {
  /** For messages, such as "Vault on node1". */
  label: string;
  /** The name or address that its certificate must carry. */
  host: string;
  port: number;
  /** Absent for plain HTTP. */
  tls?: tls.ConnectionOptions;
  /** Put before every path. */
  prefix?: string;
  dial(): Promise<Duplex>;
  /** Where it may be far away. It is shared by the endpoints of one host. */
  distance?: Distance;
  /** How many connections a burst of requests is expected to need there. */
  ahead?: number;
}

export interface Request {
  method?: string;
  path: string;
  headers?: Record<string, string | undefined>;
  /** Sent as JSON, unless it is already text or bytes. */
  body?: unknown;
  /** In place of `body`, for what may be larger than the memory. It is read anew for each try. */
  upload?: { size: number; read(): Bytes };
  /** Takes the body of a success, which the response then lacks. */
  download?(body: AsyncIterable<Uint8Array>): Promise<unknown>;
  seconds?: number;
}

export interface Response {
  status: number;
  bytes: Buffer;
  text: string;
}

/** An endpoint that this machine dials itself. */
export function directEndpoint(label: string, address: string, options: tls.ConnectionOptions): Endpoint {
  const url = new URL(address);
  const isSecure = url.protocol === 'https:';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const port = Number(url.port || (isSecure ? 443 : 80));
  const prefix = url.pathname.replace(/\/$/, '');
  return {
    label: `${label} at ${url.host}`,
    host,
    port,
    prefix,
    tls: isSecure ? options : undefined,
    dial: async () => connectTcp({ host, port }),
  };
}

/** The options with which `tls.connect` reaches an endpoint and checks its name. */
export async function tlsOptions(endpoint: Endpoint): Promise<tls.ConnectionOptions> {
  const { host } = endpoint;
  return { host, servername: isIP(host) ? undefined : host, ...endpoint.tls, socket: await endpoint.dial() };
}

/** A request listens to its socket only from the next tick on, and an error that nobody hears would end the process. */
export async function socketForRequest(endpoint: Endpoint): Promise<Duplex> {
  const socket = endpoint.tls ? tls.connect(await tlsOptions(endpoint)) : await endpoint.dial();
  return socket.on('error', () => {});
}

/** Node would send the body of a DELETE without its length. */
function lengthOf(upload: Request['upload'], payload: string | Buffer | undefined): string | undefined {
  return (upload?.size ?? (payload === undefined ? undefined : Buffer.byteLength(payload)))?.toString();
}

/** Talks to one endpoint, over a few connections that stay open. */
export class HttpClient {
  readonly endpoint: Endpoint;
  // The agent's own `maxSockets` does not count connections that are still being dialled.
  private readonly lanes = new Lanes();
  private readonly agent = new http.Agent({ keepAlive: true });
  private readonly spares: Duplex[] = [];
  private readonly wereSpare = new WeakSet<Duplex>();
  private hasDialled = false;
  private isClosed = false;

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
    this.agent.createConnection = (_, done) => {
      const spare = this.spares.splice(0).filter(({ destroyed, readable }) => readable && !destroyed);
      this.spares.push(...spare.slice(1));
      Promise.resolve(spare[0] ?? this.connect()).then(
        (opened) => done?.(null, opened),
        (error: Error) => done?.(error, undefined as never),
      );
      return undefined;
    };
  }

  private async connect(): Promise<Duplex> {
    const { distance, ahead = 0 } = this.endpoint;
    const socket = await socketForRequest(this.endpoint);
    if (!(socket instanceof tls.TLSSocket)) return socket;
    distance?.measure(socket);
    if (!this.hasDialled) distance?.whenFar(() => this.lanes.fanOut(() => this.addSpare(), ahead));
    this.hasDialled = true;
    return socket;
  }

  private async addSpare(): Promise<void> {
    const socket = await this.connect();
    // An alert after the handshake, as for a missing certificate, would leave it open and of no use.
    socket.on('error', () => socket.destroy());
    await once(socket, 'secureConnect');
    if (this.isClosed) return void socket.destroy();
    // Only a socket that is read from hears that the service has hung up.
    this.spares.push(socket.resume());
    this.wereSpare.add(socket);
    setTimeout(() => this.spares.includes(socket) && socket.destroy(), SPARE_MS).unref();
  }

  /** Gives any answer, whatever its status. Throws `Unavailable` where there is none. */
  send(request: Request): Promise<Response> {
    return recalled(this, request, () => {
      // The time runs from now, so that a service that hangs costs it once, and not once for each request in the queue.
      const signal = AbortSignal.timeout((request.seconds ?? SECONDS) * 1000);
      const isRepeatable = onlyReads(request);
      return this.lanes.use(() => this.exchange(request, signal, isRepeatable));
    });
  }

  /**
   * A repeatable request that is hung up on is sent again. The service may have restarted since the connection was last used,
   * or have tired of a spare one. On a busy machine even a new one can take too long, so that gets one more try.
   */
  private exchange(asked: Request, signal: AbortSignal, isRepeatable: boolean, newTries = 1): Promise<Response> {
    const { method = 'GET', path, headers = {}, body, upload, download, seconds = SECONDS } = asked;
    const { label, host, port, prefix = '' } = this.endpoint;
    const payload =
      body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const given = Object.entries({
      host: hostAndPort(host, port),
      'content-type': 'application/json',
      'content-length': lengthOf(upload, payload),
      ...headers,
    });
    const options = {
      method,
      path: prefix + path,
      agent: this.agent,
      signal,
      headers: Object.fromEntries(given.filter(([, value]) => value)),
    };

    return new Promise((resolve, reject) => {
      let [isAnswered, hasFailed] = [false, false];
      const request = http.request(options, (response) => {
        isAnswered = true;
        const status = response.statusCode ?? 0;
        const reading = download && status === 200 ? download(response).then(() => Buffer.alloc(0)) : joined(response);
        reading.then((bytes) => resolve({ status, bytes, text: bytes.toString() }), fail);
      });
      const fail = (error: NodeJS.ErrnoException): void => {
        if (hasFailed) return;
        hasFailed = true;
        const hasWaited = request.reusedSocket || (request.socket !== null && this.wereSpare.has(request.socket));
        if (isRepeatable && error.code === 'ECONNRESET' && (hasWaited || (!isAnswered && newTries > 0)))
          resolve(this.exchange(asked, signal, isRepeatable, hasWaited ? newTries : newTries - 1));
        else if (error instanceof Failure) reject(error);
        else
          reject(
            new Unavailable(`${label} does not answer: ${signal.aborted ? `waited ${seconds} s` : reasonOf(error)}.`),
          );
      };
      // Node gives no error for a request that has no connection yet, nor for one whose connection has had its error already.
      const deadline = addAbortListener(signal, () => fail(signal.reason as Error));
      request.on('error', fail).on('close', () => {
        deadline[Symbol.dispose]();
        if (!isAnswered) fail(Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' }));
      });
      if (upload) pipeline(upload.read(), request).catch(fail);
      else request.end(payload);
    });
  }

  close(): void {
    this.isClosed = true;
    this.agent.destroy();
    for (const spare of this.spares) spare.destroy();
  }
}

/** What went wrong on a socket, without OpenSSL's file names and line numbers. */
export function reasonOf(error: Error & { reason?: string }): string {
  return error.reason ?? (error.message || 'connection refused');
}
