import type NodeVault from 'node-vault';
import { type Api, unlessRefused } from '../../net/api.ts';

interface Answer<T> {
  data?: T;
  auth?: { client_token: string };
}

interface Call {
  method: string;
  uri: string;
  json?: object;
}

/** Vault's API with one token. */
export class Vault {
  private readonly api: Api;
  private readonly reading = new Map<string, Promise<unknown>>();
  private client: Promise<NodeVault.client> | undefined;

  constructor(api: Api) {
    this.api = api;
  }

  withToken(token: string | undefined): Vault {
    return new Vault(this.api.withHeaders({ 'x-vault-token': token }));
  }

  /** Undefined where there is nothing at the path. Reads of one path at one time, of which a plan makes many, are one. */
  async read<T>(path: string): Promise<T | undefined> {
    const reading =
      this.reading.get(path) ??
      unlessRefused(
        this.connect().then((client) => client.read(path)),
        404,
      ).finally(() => this.reading.delete(path));
    this.reading.set(path, reading);
    const answer = (await reading) as Answer<T> | undefined;
    return answer && (answer.data ?? (answer as T));
  }

  /** Reads a secret that Vault makes on demand, and takes back when its lease ends. */
  async lease<T>(path: string): Promise<{ data: T; lease_id: string }> {
    return (await this.connect()).read(path);
  }

  async list(path: string): Promise<string[]> {
    return (await this.read<{ keys?: string[] }>(`${path}?list=true`))?.keys ?? [];
  }

  async write<T = unknown>(path: string, body: object = {}): Promise<T> {
    const answer: Answer<T> | undefined = await (await this.connect()).write(path, body);
    return answer?.data ?? (answer as T);
  }

  /** Writes to a path that answers with a token. */
  async issueToken(path: string, body: object): Promise<string> {
    const answer: Answer<never> = await (await this.connect()).write(path, body);
    return answer.auth?.client_token ?? '';
  }

  async delete(path: string, json?: object): Promise<void> {
    await (await this.connect()).delete(path, { json });
  }

  /**
   * node-vault, on warrenctl's own transport. Its own has no deadline, cannot go through SSH, reads VAULT_SKIP_VERIFY=false
   * as true, and throws errors that carry the token.
   */
  private connect(): Promise<NodeVault.client> {
    const endpoint = 'http://vault';
    const send = async ({ method, uri, json }: Call): Promise<object> => ({
      statusCode: 200,
      body: await this.api.call(method, uri.slice(endpoint.length), json),
    });
    this.client ??= import('node-vault').then(({ default: create }) => {
      const options = { endpoint, debug: () => {}, 'request-promise': { defaults: () => send } };
      return Object.assign(create(options as NodeVault.VaultOptions), { pathPrefix: '' });
    });
    return this.client;
  }
}
