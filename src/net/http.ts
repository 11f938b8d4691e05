import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { codeOf, Failure, Unavailable } from '../errors.ts';
import { Dialler } from './dialler.ts';
import { type Endpoint, originOf, reasonOf } from './endpoint.ts';
import { onlyReads, recalled } from './recall.ts';
import type { Exchange, Library, Request, Response } from './request.ts';

// oxlint-disable-next-line typescript/explicit-function-return-type -- It would only name the two modules again.
const undiciParts = () =>
  Promise.all([import('undici/lib/dispatcher/pool.js'), import('undici/lib/api/api-request.js')]);

/** Without their types, which those who install warrenctl do not have. */
export const loadUndici: () => Promise<unknown> = undiciParts;

/** Calls through one of undici's pools. */
export const undici: Library = async (dialler, connections) => {
  const [{ default: Pool }, { default: request }] = await undiciParts();
  const pool = new Pool(originOf(dialler.endpoint), {
    connections,
    connect: (_, done) =>
      void dialler.take().then(
        (socket) => done(null, socket as Socket),
        (error: Error) => done(error, null),
      ),
    keepAliveTimeout: 600_000,
    // Each request has a deadline of its own.
    headersTimeout: 0,
    bodyTimeout: 0,
  });
  return async ({ method = 'GET', path, headers, body, upload, download }, { signal }) => {
    const payload = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const answer = await request.call(pool, {
      method,
      path: (dialler.endpoint.prefix ?? '') + path,
      headers: { 'content-type': 'application/json', 'content-length': upload?.size.toString(), ...headers },
      body: upload ? Readable.from(upload.read(), { objectMode: false }) : payload,
      signal,
    });
    const status = answer.statusCode;
    if (!download || status !== 200) return { status, text: await answer.body.text() };
    await download(answer.body);
    return { status, text: '' };
  };
};

const SECONDS = 30;

const isHangUp = (error: unknown): boolean => ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET'].includes(codeOf(error));

/** Talks to one endpoint, over a few connections that stay open. */
export class HttpClient {
  readonly endpoint: Endpoint;
  /** It has shown that its leader has read the whole log, so its refusals are believed. */
  isCaughtUp = false;
  private readonly dialler: Dialler;
  private readonly pools = new Map<Library, Promise<Exchange>>();

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
    this.dialler = new Dialler(endpoint);
  }

  /** Gives any answer, whatever its status. Throws `Unavailable` where there is none. */
  send(request: Request, library: Library = undici): Promise<Response> {
    return recalled(this, request, async () => {
      // The time runs from now, so that a service that hangs costs it once, and not once for each request in the queue.
      const { seconds = SECONDS } = request;
      const [at, control] = [Date.now() + seconds * 1000, new AbortController()];
      const timer = setTimeout(() => control.abort(), seconds * 1000);
      const late = new Promise<never>((_, reject) => control.signal.addEventListener('abort', reject));
      const attempt = (): Promise<Response> =>
        Promise.race([late, this.exchange(library, request, { at, signal: control.signal })]);
      const isRepeatable = onlyReads(request);
      try {
        // The service may have restarted since the connection was last used.
        return await attempt().catch((error) => (isRepeatable && isHangUp(error) ? attempt() : Promise.reject(error)));
      } catch (error) {
        if (error instanceof Failure) throw error;
        // Only the reason is kept: a library's own error may carry the request, and with it the token.
        const reason = isHangUp(error) ? 'socket hang up' : reasonOf(error as Error);
        const isLate = control.signal.aborted || Date.now() >= at;
        throw new Unavailable(`${this.endpoint.label} does not answer: ${isLate ? `waited ${seconds} s` : reason}.`);
      } finally {
        clearTimeout(timer);
      }
    });
  }

  private async exchange(library: Library, ...[request, deadline]: Parameters<Exchange>): Promise<Response> {
    const connections = await this.dialler.mostConnections();
    const pool = this.pools.get(library) ?? library(this.dialler, connections);
    this.pools.set(library, pool);
    const exchange = await pool;
    deadline.signal.throwIfAborted();
    const headers = Object.fromEntries(Object.entries(request.headers ?? {}).filter(([, value]) => value));
    const response = await exchange({ ...request, headers }, deadline);
    // A pool takes its connection back only now, and would dial another for a request that came sooner.
    await new Promise((resolve) => setImmediate(resolve));
    return response;
  }

  close(): void {
    this.dialler.close();
  }
}
