import * as z from 'zod';
import { Refused } from '../../net/api.ts';
import { Agent, type KeyChange } from '../hashicorp/agent.ts';
import { type Role, roleOf } from '../hashicorp/raft.ts';
import { issuedToken, listOf, mapOf, objects } from '../hashicorp/shapes.ts';
import { CONSUL_SAYS } from './messages.ts';
import * as shapes from './shapes.ts';

export const CONSUL_TOKEN_HEADER = 'x-consul-token';
/** Answered only once the leader has read its whole log. */
export const CONSUL_CAUGHT_UP = '/v1/acl/token/self?consistent';

const KEYRING = '/v1/operator/keyring';
const MEMBER_STATUS = ['none', 'alive', 'leaving', 'left', 'failed'];
/** A write with this needs the permission but changes nothing, since no key was ever modified at this index. */
const IDLE = `?cas=${Number.MAX_SAFE_INTEGER}`;
/** What a registration takes of what an agent tells of a service. */
const DEFINITION = 'ID Kind Tags Address TaggedAddresses Port Meta Weights EnableTagOverride Proxy'.split(' ');

export type AclKind = 'policy' | 'token' | 'role' | 'auth-method' | 'binding-rule';

export class Consul extends Agent<shapes.ConsulToken> {
  protected readonly dialect = {
    program: 'Consul',
    tokenHeader: CONSUL_TOKEN_HEADER,
    snapshotPath: '/v1/snapshot',
    token: shapes.token,
  };

  withToken(token: string | undefined): Consul {
    return new Consul(this.showing(token));
  }

  async self(seconds?: number): Promise<{ version: string; role: Role }> {
    const { Config, Stats } = await this.read(shapes.self(), { path: '/v1/agent/self', seconds });
    return { version: Config.Version, role: roleOf(Stats.raft) };
  }

  // Gossip
  members = async () =>
    (await this.read(shapes.members(), '/v1/agent/members')).map(({ Name, Addr, Status, Tags }) => ({
      name: Name,
      id: Tags['id'],
      address: Addr,
      status: MEMBER_STATUS[Status] ?? 'none',
    }));
  forceLeave = (name: string, { prunes = false } = {}) =>
    this.write('PUT', `/v1/agent/force-leave/${name}${prunes ? '?prune' : ''}`);

  async gossipKeys(): Promise<string[]> {
    const pools = await this.read(objects({ Keys: mapOf(z.number()) }), KEYRING);
    return [...new Set(pools.flatMap(({ Keys }) => Object.keys(Keys)))];
  }

  changeGossipKey = (change: KeyChange, Key: string) =>
    this.write({ install: 'POST', use: 'PUT', remove: 'DELETE' }[change], KEYRING, { Key });

  // The catalog
  nodes = () => this.read(shapes.nodes(), '/v1/catalog/nodes');
  checks = () => this.read(shapes.checks(), '/v1/health/state/any');

  /** By their ids. */
  async servicesOn(node: string): Promise<Record<string, { CreateIndex: number }>> {
    const shape = z.object({ Services: mapOf(z.object({ CreateIndex: z.number() })) }).nullish();
    return (await this.read(shape, `/v1/catalog/node/${node}`))?.Services ?? {};
  }

  /** Healthy or not. */
  instances = (service: string) => this.read(shapes.instances(), `/v1/catalog/service/${service}`);
  nodesPassing = async (service: string) =>
    (await this.read(shapes.passing(), `/v1/health/service/${service}?passing`)).map(({ Node }) => Node.Node);
  /** Takes a node out of the catalog, or only one of its services. */
  deregister = (Node: string, ServiceID?: string) => this.write('PUT', '/v1/catalog/deregister', { Node, ServiceID });

  // One agent's own services and checks, by their ids
  agentServices = () => this.read(shapes.agentServices(), '/v1/agent/services');
  agentChecks = () => this.read(shapes.agentChecks(), '/v1/agent/checks');
  hasService = async (id: string) => Boolean(await this.find(z.object({}), `/v1/agent/service/${id}`));
  /** The agent keeps the token that a service was registered with. */
  registerService = (definition: object) => this.write('PUT', '/v1/agent/service/register', definition);

  registerAgain(service: shapes.AgentService): Promise<void> {
    const kept = Object.entries(service).filter(([field]) => DEFINITION.includes(field));
    return this.registerService({ Name: service.Service, ...Object.fromEntries(kept) });
  }

  deregisterService = (id: string) => this.write('PUT', `/v1/agent/service/deregister/${id}`);
  deregisterCheck = (id: string) => this.write('PUT', `/v1/agent/check/deregister/${encodeURIComponent(id)}`);

  // Keys
  async readKey(key: string): Promise<string | undefined> {
    const [entry] = (await this.find(shapes.values(), `/v1/kv/${key}`)) ?? [];
    return entry && Buffer.from(entry.Value ?? '', 'base64').toString();
  }

  /** With a separator, only down to the next one. */
  async keys(prefix: string, separator?: string): Promise<string[]> {
    const path = `/v1/kv/${prefix}?keys${separator ? `&separator=${separator}` : ''}`;
    return (await this.find(listOf(z.string()), path)) ?? [];
  }

  writeKey = (key: string, value: string) => this.write('PUT', `/v1/kv/${key}`, value);
  /** Writes only where there is no value, so one set this very moment stays too. */
  createKey = (key: string, value: string) => this.write('PUT', `/v1/kv/${key}?cas=0`, value);
  deleteKey = (key: string) => this.write('DELETE', `/v1/kv/${key}`);

  /** The status of a read, or of a write that changes nothing. */
  tryKey(access: 'read' | 'write', key: string): Promise<number> {
    const path = `/v1/kv/${key}`;
    return this.statusOf(access === 'read' ? { path } : { method: 'PUT', path: path + IDLE, body: 'probe' });
  }

  async requireKeyWrite(key: string): Promise<void> {
    await (await this.api()).requirePermission({ method: 'PUT', path: `/v1/kv/${key}${IDLE}`, body: {} });
  }

  // ACLs
  hasAcls = async () => (await this.statusOf({ path: '/v1/acl/token/self' })) !== 401;

  /** A policy without a name is refused as such, but only to a token that may write one. */
  async requireAclWrite(): Promise<void> {
    await (await this.api()).requirePermission({ method: 'PUT', path: '/v1/acl/policy', body: {} });
  }

  private findAcl<T>(shape: z.ZodType<T>, path: string): Promise<T | undefined> {
    return this.find(shape, `/v1/acl/${path}`).catch((error: unknown) =>
      error instanceof Refused && CONSUL_SAYS.noSuchAclObject.test(error.message) ? undefined : Promise.reject(error),
    );
  }

  policy = (name: string) => this.findAcl(shapes.policy(), `policy/name/${name}`);
  role = (name: string) => this.findAcl(shapes.role(), `role/name/${name}`);
  authMethod = (name: string) => this.findAcl(shapes.authMethod(), `auth-method/${name}`);
  bindingRules = () => this.read(shapes.bindingRules(), '/v1/acl/binding-rules');
  /** Creates one, or with an id replaces it. */
  putAcl = (kind: AclKind, fields: object, id?: string) =>
    this.write('PUT', `/v1/acl/${kind}${id ? `/${id}` : ''}`, fields);
  deleteAcl = (kind: AclKind, id: string) => this.write('DELETE', `/v1/acl/${kind}/${id}`);

  /** Exchanges a JWT for a token, whose description then names the method. */
  logIn(AuthMethod: string, BearerToken: string): Promise<{ AccessorID: string; SecretID: string }> {
    return this.read(issuedToken(), {
      method: 'POST',
      path: '/v1/acl/login',
      body: { AuthMethod, BearerToken, Meta: { name: AuthMethod } },
    });
  }

  tokensFrom = (authMethod: string) => this.read(listOf(shapes.token()), `/v1/acl/tokens?authmethod=${authMethod}`);

  issueToken(Description: string, policy: string, seconds: number): Promise<{ AccessorID: string; SecretID: string }> {
    const body = { Description, Policies: [{ Name: policy }], ExpirationTTL: `${seconds}s` };
    return this.read(issuedToken(), { method: 'PUT', path: '/v1/acl/token', body });
  }

  issueManagementToken = async (name: string, seconds: number) =>
    (await this.issueToken(name, 'global-management', seconds)).SecretID;
}
