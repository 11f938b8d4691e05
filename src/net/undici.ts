import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { joined } from '../async.ts';
import { originOf } from './endpoint.ts';
import type { Library } from './request.ts';

/** Calls through one of undici's pools. */
export const undici: Library = async (dialler, connections) => {
  const [{ default: Pool }, { default: request }] = await Promise.all([
    import('undici/lib/dispatcher/pool.js'),
    import('undici/lib/api/api-request.js'),
  ]);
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
    const reading =
      download && status === 200 ? download(answer.body).then(() => Buffer.alloc(0)) : joined(answer.body);
    const bytes = await reading;
    return { status, bytes, text: bytes.toString() };
  };
};
