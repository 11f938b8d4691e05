import * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';
import { type Api, unlessRefused } from '../../net/api.ts';
import { type Keeper, sendSnapshot, type Snapshot, takeSnapshot } from '../hashicorp/snapshot.ts';
import { type Issuer, issuer, mapOf, mount as mountShape, rekeying, sealStatus, secret, strings } from './shapes.ts';

/** Secrets engines, or login methods. */
export type Table = 'mounts' | 'auth';

const SNAPSHOT = '/v1/sys/storage/raft/snapshot';

/** Most answers have their content under `data`. Those about the seal have it at the top, in some releases. */
function contentOf<T>(path: string, shape: z.ZodType<T>, answer: unknown): T {
  return parseAnswer(
    `Vault, asked for ${path},`,
    shape,
    Object(answer).data === undefined ? answer : Object(answer).data,
  );
}

const text = <Field extends string>(field: Field) =>
  z.object({ [field]: z.string() }).transform((answer) => answer[field] as string);

/** Vault's API, with one token or none. What is not there is undefined. */
export class Vault {
  private readonly api: Api;
  private readonly reading = new Map<string, Promise<unknown>>();

  constructor(api: Api) {
    this.api = api;
  }

  withToken(token: string | undefined): Vault {
    return new Vault(this.api.withHeaders({ 'x-vault-token': token }));
  }

  /** Reads of one path at one time, of which a plan makes many, are one. */
  private async get<T>(path: string, shape: z.ZodType<T>): Promise<T> {
    const reading =
      this.reading.get(path) ?? this.api.read(z.unknown(), `/v1/${path}`).finally(() => this.reading.delete(path));
    this.reading.set(path, reading);
    return contentOf(path, shape, await reading);
  }

  /** Some paths say that they have nothing with an empty answer. */
  private find<T>(path: string, shape: z.ZodType<T>): Promise<T | undefined> {
    return unlessRefused(this.get(path, shape.optional()), 404);
  }

  private async post<T>(path: string, body: object, shape: z.ZodType<T>): Promise<T> {
    return contentOf(path, shape, await this.change('POST', path, body));
  }

  /** A read that comes after this must not join one that began before. */
  private change(method: string, path: string, body?: object): Promise<unknown> {
    return this.api.read(z.unknown(), { method, path: `/v1/${path}`, body }).finally(() => this.reading.clear());
  }

  // Any path
  /** All the fields of a role, a policy or a setting, to compare with those that are wanted. */
  settings = (path: string) => this.find(path, mapOf(z.unknown()));
  list = async (path: string) => (await this.find(`${path}?list=true`, z.object({ keys: strings() })))?.keys ?? [];
  /** A write whose answer says nothing that warrenctl needs. */
  set = async (path: string, body: object = {}) => void (await this.post(path, body, z.unknown()));
  delete = async (path: string, body?: object) => void (await this.change('DELETE', path, body));

  // The seal and the cluster
  sealStatus = () => this.get('sys/seal-status', sealStatus());
  /** Submits one share, or drops those that have been submitted. */
  unseal = (body: { key: string } | { reset: true }) =>
    this.post('sys/unseal', body, z.object({ sealed: z.boolean(), progress: z.number() }));
  /** A sealed server refuses this. */
  leader = () =>
    this.get('sys/leader', z.object({ is_self: z.boolean().default(false), leader_address: z.string().default('') }));
  async raftServers() {
    const server = z.object({ node_id: z.string(), address: z.string(), voter: z.boolean(), leader: z.boolean() });
    const shape = z.object({ config: z.object({ servers: z.array(server) }) });
    return (await this.get('sys/storage/raft/configuration', shape)).config.servers;
  }
  /** Only the leader deals in snapshots. They are streams, which node-vault cannot carry. */
  snapshot = (keeper: Keeper) => takeSnapshot('Vault', this.api, SNAPSHOT, keeper);
  /** Also one that was made under other keys. */
  restore = (snapshot: Snapshot | undefined) => sendSnapshot(this.api, 'POST', `${SNAPSHOT}-force`, snapshot);
  /** How a change of keys stands. `path` is `sys/rekey`, or one of its likes. */
  rekeying = (path: string) => this.get(`${path}/init`, rekeying());
  rekey = (path: string, step: 'init' | 'update' | 'verify', body: object) =>
    this.post(`${path}/${step}`, body, rekeying());
  /** By their paths, each of which ends in a slash. */
  mounts = (table: Table | 'audit') => this.get(`sys/${table}`, mapOf(mountShape()));

  // Tokens, policies and logins
  policy = (name: string) => this.find(`sys/policies/acl/${name}`, text('policy'));
  setPolicy = (name: string, policy: string) => this.set(`sys/policies/acl/${name}`, { policy });
  /** What this token may do at each path. */
  capabilities = (paths: string[]) => this.post('sys/capabilities-self', { paths }, mapOf(strings()));
  /** Writes to a path that answers with a token. */
  async issueToken(path: string, body: object): Promise<string> {
    const request = { method: 'POST', path: `/v1/${path}`, body };
    return (await this.api.read(z.object({ auth: text('client_token') }), request)).auth;
  }
  isTokenLive = async () => Boolean(await unlessRefused(this.get('auth/token/lookup-self', z.object({})), 403));
  revokeToken = () => this.set('auth/token/revoke-self');
  /** Vault before 1.13 locks nobody out, and lacks the path. */
  isLockedOut = async (roleId: string) =>
    JSON.stringify((await this.settings('sys/locked-users')) ?? {}).includes(roleId);
  /** `role` is the path of an AppRole. */
  roleId = (role: string) => this.find(`${role}/role-id`, text('role_id'));
  /** Releases differ in how they say no. */
  hasSecretId = async (role: string, secret_id: string) =>
    Boolean(await unlessRefused(this.post(`${role}/secret-id/lookup`, { secret_id }, z.unknown()), 400, 404, 500));
  /** Another secret with which to log in as that role. */
  newSecretId = (role: string, metadata: object) =>
    this.post(`${role}/secret-id`, { metadata: JSON.stringify(metadata) }, text('secret_id'));

  /** What is known of each of a role's secrets. */
  async secretIds(role: string) {
    const shape = z.object({ creation_time: z.string(), expiration_time: z.string(), metadata: mapOf(z.string()) });
    const lookUp = (secret_id_accessor: string) =>
      unlessRefused(this.post(`${role}/secret-id-accessor/lookup`, { secret_id_accessor }, shape), 404);
    return (await Promise.all((await this.list(`${role}/secret-id`)).map(lookUp))).flatMap((each) => each ?? []);
  }

  /** A JWT that says who this token's owner is. */
  identityToken = (role: string) => this.get(`identity/oidc/token/${role}`, text('token'));
  /** Whom a role's JWTs are addressed to. Vault makes it up, anew for each life of the role. */
  audienceOf = (role: string) => this.find(`identity/oidc/role/${role}`, text('client_id'));

  jwtRole(mount: string, name: string) {
    const shape = z.object({ token_policies: strings(), bound_claims: mapOf(z.unknown()).optional() });
    return this.find(`auth/${mount}/role/${name}`, shape);
  }

  // KV version 2
  /** Its latest version. */
  secret = (mount: string, path: string) => this.find(`${mount}/data/${path}`, secret());
  /** Gives the new version. With `cas`, Vault refuses unless that is the present one, which is 0 for a new secret. */
  setSecret = async (mount: string, path: string, data: object, cas?: number) =>
    (await this.post(`${mount}/data/${path}`, { options: { cas }, data }, z.object({ version: z.number() }))).version;
  /** With all its versions. */
  deleteSecret = (mount: string, path: string) => this.delete(`${mount}/metadata/${path}`);

  // PKI
  issueCertificate(mount: string, role: string, body: object) {
    const shape = z.object({ certificate: z.string(), issuing_ca: z.string(), private_key: z.string() });
    return this.post(`${mount}/issue/${role}`, body, shape);
  }
  pkiRole = (mount: string, role: string) =>
    this.find(`${mount}/roles/${role}`, z.object({ allowed_domains: strings(), allow_ip_sans: z.boolean() }));
  /** A mount's chain of CAs, or its revocation list. */
  pem = async (mount: string, what: 'ca_chain' | 'crl') =>
    (await this.find(`${mount}/cert/${what}`, z.object({ certificate: z.string().optional() })))?.certificate;
  async issuers(mount: string): Promise<Issuer[]> {
    const ids = await this.list(`${mount}/issuers`);
    return (await Promise.all(ids.map((id) => this.find(`${mount}/issuer/${id}`, issuer())))).flatMap(
      (each) => each ?? [],
    );
  }

  generateIntermediate = (mount: string, body: object) =>
    this.post(`${mount}/intermediate/generate/internal`, body, z.object({ csr: z.string(), key_id: z.string() }));
  /** By the mount's default issuer, unless another is named. */
  signIntermediate = (rootMount: string, body: object, issuer?: string) =>
    this.post(`${rootMount}/${issuer ? `issuer/${issuer}` : 'root'}/sign-intermediate`, body, text('certificate'));
  /** Maps each issuer that this has made to its key. */
  setSigned = (mount: string, certificate: string) =>
    this.post(`${mount}/intermediate/set-signed`, { certificate }, z.object({ mapping: mapOf(z.string()) }));

  /** A new login from the RabbitMQ engine, which Vault takes back when its lease ends. */
  async leaseLogin(path: string): Promise<{ username: string; password: string; lease: string }> {
    const shape = z.object({ lease_id: z.string(), data: z.object({ username: z.string(), password: z.string() }) });
    const { data, lease_id } = await this.api.read(shape, `/v1/${path}`);
    return { ...data, lease: lease_id };
  }
}
