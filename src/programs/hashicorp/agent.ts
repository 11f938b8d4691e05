// The calls that Consul and Nomad have in common.
import * as z from 'zod';
import { Api, Refused, unlessRefused } from '../../net/api.ts';
import type { Request } from '../../net/request.ts';
import { raftConfiguration, type Role } from './raft.ts';
import { listOf, type Parsed } from './shapes.ts';
import { type Keeper, sendSnapshot, type Snapshot, takeSnapshot } from './snapshot.ts';

/** It is asked for at each call, so a client can be made before its service has a token. */
export type ApiSource = () => Promise<Api>;

export interface GossipMember {
  name: string;
  id: string | undefined;
  address: string;
  /** `alive`, `failed`, `leaving` or `left`. */
  status: string;
}

export type KeyChange = 'install' | 'use' | 'remove';

export abstract class Agent<Token extends { AccessorID: string } = { AccessorID: string }> {
  protected readonly api: ApiSource;
  protected abstract readonly dialect: {
    program: string;
    tokenHeader: string;
    snapshotPath: string;
    token(): z.ZodType<Token>;
  };

  constructor(api: ApiSource) {
    this.api = api;
  }

  /** The same servers, asked with another token or with none. */
  abstract withToken(token: string | undefined): Agent<Token>;
  /** What the agent that answers tells of itself. */
  abstract self(seconds?: number): Promise<{ version: string; role: Role }>;
  abstract members(): Promise<GossipMember[]>;
  /** Prune only one that stays away. One that has just come back would stay hidden from gossip for as long as it runs. */
  abstract forceLeave(name: string, options?: { prunes?: boolean }): Promise<void>;
  abstract gossipKeys(): Promise<string[]>;
  /** Reaches every member that is alive, or fails. */
  abstract changeGossipKey(change: KeyChange, key: string): Promise<void>;
  /** The secret of a new token that may do everything, and expires. */
  abstract issueManagementToken(name: string, seconds: number): Promise<string>;

  protected showing(token: string | undefined): ApiSource {
    return async () => (await this.api()).withHeaders({ [this.dialect.tokenHeader]: token });
  }

  protected async read<T>(shape: z.ZodType<T>, request: Request | string): Promise<T> {
    return (await this.api()).read(shape, request);
  }

  /** Undefined where there is no such thing. */
  protected async find<T>(shape: z.ZodType<T>, path: string): Promise<T | undefined> {
    return (await unlessRefused(this.read(shape.nullish(), path), 404)) ?? undefined;
  }

  protected async write(method: string, path: string, body?: unknown): Promise<void> {
    await (await this.api()).demand({ method, path, body });
  }

  /** Any status will do. */
  protected async statusOf(request: Request): Promise<number> {
    return (await (await this.api()).send(request)).status;
  }

  /** Empty where there is none. */
  leader(): Promise<string> {
    return this.read(z.string(), '/v1/status/leader');
  }

  /** What this one server knows, which it tells without a token and without a leader. Undefined where it refuses. */
  private ownView<T>(shape: z.ZodType<T>, what: string): Promise<T | undefined> {
    return unlessRefusedAtAll(this.read(shape, { path: `/v1/status/${what}?stale`, seconds: 5 }));
  }

  async seesLeader(): Promise<boolean> {
    return Boolean(await this.ownView(z.string(), 'leader'));
  }

  /** It has neither founded nor joined a cluster. */
  async knowsNoPeers(): Promise<boolean> {
    return (await this.ownView(z.array(z.string()).nullable(), 'peers'))?.length === 0;
  }

  /** A server that has just started cannot resolve a token until it has caught up, and has none until then. */
  async standing(): Promise<'leader' | 'follower' | undefined> {
    const role = (await unlessRefusedAtAll(this.self(10)))?.role;
    return role === 'leader' || role === 'follower' ? role : undefined;
  }

  peers(): Promise<Parsed<typeof raftConfiguration>> {
    return this.read(raftConfiguration(), '/v1/operator/raft/configuration');
  }

  removePeer({ id }: { id: string }): Promise<void> {
    return this.write('DELETE', `/v1/operator/raft/peer?id=${id}`);
  }

  /** The token that this client shows. Undefined where the servers do not know it. */
  ownToken(): Promise<Token | undefined> {
    return unlessRefused(this.read(this.dialect.token(), '/v1/acl/token/self'), 403, 404);
  }

  async tokenWithSecret(secret: string | undefined): Promise<Token | undefined> {
    return secret ? this.withToken(secret).ownToken() : undefined;
  }

  tokens(): Promise<Token[]> {
    return this.read(listOf(this.dialect.token()), '/v1/acl/tokens');
  }

  deleteToken({ AccessorID }: { AccessorID: string }): Promise<void> {
    return this.write('DELETE', `/v1/acl/token/${AccessorID}`);
  }

  async takeSnapshot(keeper: Keeper): Promise<Snapshot> {
    return takeSnapshot(this.dialect.program, await this.api(), this.dialect.snapshotPath, keeper);
  }

  async restoreSnapshot(snapshot: Snapshot | undefined): Promise<void> {
    await sendSnapshot(await this.api(), 'PUT', this.dialect.snapshotPath, snapshot);
  }
}

function unlessRefusedAtAll<T>(attempt: Promise<T>): Promise<T | undefined> {
  return attempt.catch((error: unknown) => (error instanceof Refused ? undefined : Promise.reject(error)));
}
