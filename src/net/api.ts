import type * as z from 'zod';
import { Failure, Unavailable } from '../errors.ts';
import { parseAnswer } from './answer.ts';
import type { HttpClient } from './http.ts';
import type { Library, Request, Response } from './request.ts';

/** The service answered, and said no. */
export class Refused extends Failure {
  readonly status: number;

  constructor(message: string, status: number, cure?: string) {
    super(message, cure);
    this.status = status;
  }
}

/** A server answered, and cannot serve yet, as during an election. */
export class NotReady extends Unavailable {}

export interface ApiOptions {
  headers?: Request['headers'];
  /** The program's own client library, for all but uploads and downloads. */
  library?: Library;
  /** Answers that mean "not now, or not here", such as those of a server without a leader. */
  notReady?: RegExp;
  /** A path that is answered only once the leader has read its whole log. Until then, it forbids tokens that it will know. */
  whenCaughtUp?: string;
  /** The cure for a service that is unavailable, and for a request that it forbids. */
  whenUnavailable?: string;
  whenForbidden?: string;
}

type Answer = Response & { label: string };

/** What is not JSON, such as a proxy's page, is left for a shape to refuse. */
function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** What a service said, on one line. */
export function complaintOf({ text, status }: Response): string {
  const { errors, reason } = Object(jsonOrText(text)) as Record<string, unknown>;
  const said = Array.isArray(errors) ? errors.join('; ') : typeof reason === 'string' ? reason : undefined;
  const line = (said ?? text).replace(/\s+/g, ' ').trim();
  return (said ? line : line.slice(0, 500)) || `status ${status}`;
}

/** A JSON API that any of several servers can answer. The first that does is asked first from then on. */
export class Api {
  private readonly clients: HttpClient[];
  private readonly options: ApiOptions;

  constructor(clients: HttpClient[], options: ApiOptions = {}) {
    this.clients = [...clients];
    this.options = options;
  }

  /** The same servers, asked with other credentials. */
  withHeaders(headers: Request['headers']): Api {
    return new Api(this.clients, { ...this.options, headers: { ...this.options.headers, ...headers } });
  }

  /** Gives the answer of the first server that is ready, whatever its status. */
  async send(request: Request): Promise<Answer> {
    const reasons: string[] = [];
    let Kind = Unavailable;
    for (const client of this.clients.slice()) {
      const { label } = client.endpoint;
      try {
        const response = await this.ask(client, request);
        if (this.isReady(response)) {
          this.clients.unshift(...this.clients.splice(this.clients.indexOf(client), 1));
          return { ...response, label };
        }
        Kind = NotReady;
        reasons.push(`${label} is not ready: ${complaintOf(response)}.`);
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
        reasons.push(error.message);
      }
    }
    throw new Kind(reasons.join(' ') || 'There is no server to ask.', this.options.whenUnavailable);
  }

  private async ask(client: HttpClient, request: Request): Promise<Response> {
    const headers = { ...this.options.headers, ...request.headers };
    const path = client.isCaughtUp ? undefined : this.options.whenCaughtUp;
    const library = request.upload || request.download ? undefined : this.options.library;
    const response = await client.send({ ...request, headers }, library);
    if (response.status !== 403 || !path || request.upload || !this.isReady(response)) return response;
    const probe = await client.send({ path, headers }, library);
    if (!this.isReady(probe)) return probe;
    client.isCaughtUp = true;
    return client.send({ ...request, headers }, library);
  }

  /** A Vault standby that cannot reach its leader redirects to it, and so is no more ready than one without a leader. */
  private isReady({ status, text }: Response): boolean {
    return status < 400 ? status !== 307 : !this.options.notReady?.test(text);
  }

  /** The answer, unless `isRefusal` holds for its status: then throws `Refused`. By default only a success will do. */
  async demand(request: Request, isRefusal = (status: number): boolean => status >= 300): Promise<Answer> {
    const response = await this.send(request);
    const { status, label } = response;
    if (!isRefusal(status)) return response;
    const asked = `${request.method ?? 'GET'} ${request.path.replace(/\?.*/, '')}`;
    const cure = status === 401 || status === 403 ? this.options.whenForbidden : undefined;
    throw new Refused(`${label} refused ${asked}: ${complaintOf(response)}.`, status, cure);
  }

  /** Throws if the request is forbidden. Any other answer will do, so it can be one that is bound to fail. */
  async requirePermission(request: Request): Promise<void> {
    await this.demand(request, (status) => status === 403);
  }

  /** The answer, parsed into a type. Throws `Refused` unless it is a success. */
  async read<T>(shape: z.ZodType<T>, request: Request | string): Promise<T> {
    const asked = typeof request === 'string' ? { path: request } : request;
    const response = await this.demand(asked);
    const source = `${response.label}, asked for ${asked.path.replace(/\?.*/, '')},`;
    return parseAnswer(source, shape, response.text ? jsonOrText(response.text) : undefined);
  }
}

/** What `attempt` gives, or undefined where it is refused with one of the statuses. */
export async function unlessRefused<T>(attempt: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (error instanceof Refused && statuses.includes(error.status)) return undefined;
    throw error;
  }
}

/** A server's own error as `Unavailable`, for where it is expected to pass. Any other error stays as it is. */
export function asPassing(error: unknown): unknown {
  return error instanceof Refused && error.status >= 500 ? new Unavailable(error.message) : error;
}
