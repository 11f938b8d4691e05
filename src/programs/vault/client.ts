import type * as z from 'zod';
import { parseAnswer } from '../../net/answer.ts';
import { type Api, unlessRefused } from '../../net/api.ts';
import { type Keeper, sendSnapshot, type Snapshot, takeSnapshot } from '../hashicorp/snapshot.ts';
import * as shapes from './shapes.ts';

/** Secrets engines, or login methods. */
export type Table = 'mounts' | 'auth';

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
  private async get<T>(shape: z.ZodType<T>, path: string): Promise<T> {
    const reading =
      this.reading.get(path) ?? this.api.read(shapes.anything, `/v1/${path}`).finally(() => this.reading.delete(path));
    this.reading.set(path, reading);
    return parseAnswer(`Vault, asked for ${path},`, shape, await reading);
  }

  /** Some paths say that they have nothing with an empty answer. */
  private async find<T>(shape: z.ZodType<T>, path: string): Promise<T | undefined> {
    return unlessRefused(this.get(shape.optional(), path), 404);
  }

  private post<T>(shape: z.ZodType<T>, path: string, body: object = {}): Promise<T> {
    return this.api.read(shape, { method: 'POST', path: `/v1/${path}`, body });
  }

  // Any path

  /** All the fields of a role, a policy or a setting, to compare with those that are wanted. */
  settings(path: string): Promise<Record<string, unknown> | undefined> {
    return this.find(shapes.settings, path);
  }

  async list(path: string): Promise<string[]> {
    return (await this.find(shapes.keys, `${path}?list=true`))?.keys ?? [];
  }

  /** A write whose answer says nothing that warrenctl needs. */
  async set(path: string, body?: object): Promise<void> {
    await this.post(shapes.anything, path, body);
  }

  async delete(path: string, body?: object): Promise<void> {
    await this.api.demand({ method: 'DELETE', path: `/v1/${path}`, body });
  }

  // The seal and the cluster

  sealStatus(): Promise<shapes.SealStatus> {
    return this.get(shapes.sealStatus, 'sys/seal-status');
  }

  /** Submits one share, or drops those that have been submitted. */
  unseal(body: { key: string } | { reset: true }) {
    return this.post(shapes.unsealProgress, 'sys/unseal', body);
  }

  /** A sealed server refuses this. */
  leader() {
    return this.get(shapes.leader, 'sys/leader');
  }

  async raftServers() {
    return (await this.get(shapes.raft, 'sys/storage/raft/configuration')).config.servers;
  }

  /** Only the leader deals in snapshots. They are streams, which node-vault cannot carry. */
  snapshot(keeper: Keeper): Promise<Snapshot> {
    return takeSnapshot('Vault', this.api, '/v1/sys/storage/raft/snapshot', keeper);
  }

  /** Also one that was made under other keys. */
  restore(snapshot: Snapshot | undefined): Promise<void> {
    return sendSnapshot(this.api, 'POST', '/v1/sys/storage/raft/snapshot-force', snapshot);
  }

  /** How a change of keys stands. `path` is `sys/rekey`, or one of its likes. */
  rekeying(path: string): Promise<shapes.Rekeying> {
    return this.get(shapes.rekeying, `${path}/init`);
  }

  rekey(path: string, step: 'init' | 'update' | 'verify', body: object): Promise<shapes.Rekeying> {
    return this.post(shapes.rekeying, `${path}/${step}`, body);
  }

  /** By their paths, each of which ends in a slash. */
  mounts(table: Table | 'audit'): Promise<Record<string, shapes.Mount>> {
    return this.get(shapes.mounts, `sys/${table}`);
  }

  // Tokens, policies and logins

  async policy(name: string): Promise<string | undefined> {
    return (await this.find(shapes.policy, `sys/policies/acl/${name}`))?.policy;
  }

  setPolicy(name: string, policy: string): Promise<void> {
    return this.set(`sys/policies/acl/${name}`, { policy });
  }

  deletePolicy(name: string): Promise<void> {
    return this.delete(`sys/policies/acl/${name}`);
  }

  /** What this token may do at each path. */
  capabilities(paths: string[]): Promise<Record<string, string[]>> {
    return this.post(shapes.capabilities, 'sys/capabilities-self', { paths });
  }

  /** Writes to a path that answers with a token. */
  async issueToken(path: string, body: object): Promise<string> {
    return (await this.post(shapes.token, path, body)).auth.client_token;
  }

  async isTokenLive(): Promise<boolean> {
    return (await unlessRefused(this.get(shapes.settings, 'auth/token/lookup-self'), 403)) !== undefined;
  }

  revokeToken(): Promise<void> {
    return this.set('auth/token/revoke-self');
  }

  /** Vault before 1.13 locks nobody out, and lacks the path. */
  async isLockedOut(roleId: string): Promise<boolean> {
    return JSON.stringify((await this.settings('sys/locked-users')) ?? {}).includes(roleId);
  }

  /** `role` is the path of an AppRole. */
  async roleId(role: string): Promise<string | undefined> {
    return (await this.find(shapes.roleId, `${role}/role-id`))?.role_id;
  }

  /** Releases differ in how they say no. */
  async hasSecretId(role: string, secret_id: string): Promise<boolean> {
    const lookup = this.post(shapes.anything, `${role}/secret-id/lookup`, { secret_id });
    return Boolean(await unlessRefused(lookup, 400, 404, 500));
  }

  jwtRole(mount: string, name: string) {
    return this.find(shapes.jwtRole, `auth/${mount}/role/${name}`);
  }

  // KV version 2

  /** Its latest version. */
  secret(mount: string, path: string): Promise<shapes.Secret | undefined> {
    return this.find(shapes.secret, `${mount}/data/${path}`);
  }

  /** Gives the new version. With `cas`, Vault refuses unless that is the present one, which is 0 for a new secret. */
  async setSecret(mount: string, path: string, data: object, cas?: number): Promise<number> {
    return (await this.post(shapes.secretVersion, `${mount}/data/${path}`, { options: { cas }, data })).version;
  }

  /** With all its versions. */
  deleteSecret(mount: string, path: string): Promise<void> {
    return this.delete(`${mount}/metadata/${path}`);
  }

  // PKI

  issueCertificate(mount: string, role: string, body: object) {
    return this.post(shapes.issued, `${mount}/issue/${role}`, body);
  }

  pkiRole(mount: string, role: string) {
    return this.find(shapes.pkiRole, `${mount}/roles/${role}`);
  }

  /** A mount's chain of CAs, or its revocation list. */
  async pem(mount: string, what: 'ca_chain' | 'crl'): Promise<string | undefined> {
    return (await this.find(shapes.certificate, `${mount}/cert/${what}`))?.certificate;
  }

  issuer(mount: string, id: string) {
    return this.find(shapes.issuer, `${mount}/issuer/${id}`);
  }

  generateIntermediate(mount: string, body: object) {
    return this.post(shapes.signingRequest, `${mount}/intermediate/generate/internal`, body);
  }

  async signIntermediate(rootMount: string, body: object): Promise<string> {
    return (await this.post(shapes.certificate, `${rootMount}/root/sign-intermediate`, body)).certificate;
  }

  /** Gives the key of each issuer that this has made. */
  async setSigned(mount: string, certificate: string): Promise<Record<string, string>> {
    return (await this.post(shapes.importedIssuers, `${mount}/intermediate/set-signed`, { certificate })).mapping;
  }

  // The RabbitMQ engine

  /** A new login, which Vault takes back when its lease ends. */
  async leaseLogin(path: string): Promise<{ username: string; password: string; lease: string }> {
    const { data, lease_id } = await this.api.read(shapes.leasedLogin, `/v1/${path}`);
    return { ...data, lease: lease_id };
  }

  // OLD: these go once nothing calls them.

  async read<T>(path: string): Promise<T | undefined> {
    const answer = await this.api.find<{ data?: T }>(`/v1/${path}`);
    return answer && (answer.data ?? (answer as T));
  }

  lease<T>(path: string): Promise<{ data: T; lease_id: string }> {
    return this.api.get(`/v1/${path}`);
  }

  async write<T = unknown>(path: string, body: object = {}): Promise<T> {
    const answer = await this.api.call<{ data?: T } | undefined>('POST', `/v1/${path}`, body);
    return answer?.data ?? (answer as T);
  }
}
