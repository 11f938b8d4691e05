import type { Bytes } from '../async.ts';
import type { Dialler } from './dialler.ts';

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

  text: string;
}

/** Sends one request, and gives any answer. From the deadline on it sends nothing, and lets go of its connection. */
export type Exchange = (request: Request, deadline: { at: number; signal: AbortSignal }) => Promise<Response>;

/** Sets a library up to talk to one endpoint, over a pool of at most so many connections. */
export type Library = (dialler: Dialler, connections: number) => Promise<Exchange>;
