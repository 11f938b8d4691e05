// RabbitMQ's management API, from 3.13 to 4.3.
import * as z from 'zod';
import { type Api, asPassing, unlessRefused } from '../../net/api.ts';
import * as shapes from './shapes.ts';
import { type Binding, ifKnown, named, type Table, tableOf } from './shapes.ts';

/** A broker that is cut off holds a request until it has given the others up. */
const NODES_SECONDS = 12;
const DEFINITIONS_SECONDS = 6 * 3600;
const DECLARED = 'name,vhost,type,durable,auto_delete,arguments';

const COLLECTIONS = {
  exchange: 'exchanges',
  queue: 'queues',
  policy: 'policies',
  'operator policy': 'operator-policies',
  shovel: 'parameters/shovel',
  'federation upstream': 'parameters/federation-upstream',
  limits: 'parameters/vhost-limits',
};

/** The kinds that RabbitMQ keeps as parameters, by their components. */
export const PARAMETER_KINDS = {
  shovel: 'shovel',
  'federation-upstream': 'federation upstream',
  'vhost-limits': 'limits',
} as const;

export interface Login {
  username: string;
  password: string;
}

/** Something in a virtual host. `settings` is what RabbitMQ takes for it, and `handle` what it knows a binding by. */
export type Declaration = { vhost: string; name: string } & (
  { kind: keyof typeof COLLECTIONS; settings: Table } | { kind: 'binding'; settings: Binding; handle?: string }
);

export function basicAuthorization({ username, password }: Login): { authorization: string } {
  return { authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` };
}

/** Names may hold any character. */
function at(collection: string, ...names: string[]): string {
  return ['/api', collection, ...names.map(encodeURIComponent)].join('/');
}

function pathOf(item: Declaration): string {
  if (item.kind !== 'binding') return at(COLLECTIONS[item.kind], item.vhost, item.name);
  const { source, destination, destination_type } = item.settings;
  const handle = item.handle === undefined ? [] : [item.handle];
  return at('bindings', item.vhost, 'e', source, destination_type.charAt(0), destination, ...handle);
}

/** A broker that is starting, stopping or cut off answers with errors for a moment. */
function patiently<T>(attempt: Promise<T>): Promise<T> {
  return attempt.catch((error: unknown) => Promise.reject(asPassing(error)));
}

export class Management {
  private readonly api: () => Promise<Api>;

  /** `connect` is called at the first request, and only then. */
  constructor(connect: () => Promise<Api>) {
    let api: Promise<Api> | undefined;
    this.api = () => (api ??= connect());
  }

  /** Connects now, so that a failure to do so is not taken for the broker's. */
  async connected(): Promise<this> {
    await this.api();
    return this;
  }

  private async get<T>(shape: z.ZodType<T>, path: string, seconds?: number): Promise<T> {
    return (await this.api()).read(shape, { path, seconds });
  }

  private list<T>(shape: z.ZodType<T>, path: string, seconds?: number): Promise<T[]> {
    return this.get(z.array(shape), path, seconds);
  }

  private async send(method: string, path: string, body?: object, seconds?: number): Promise<void> {
    await (await this.api()).demand({ method, path, body, seconds });
  }

  // --- The cluster ---

  async version(): Promise<string> {
    const shape = z.object({ rabbitmq_version: z.string() });
    return (await this.get(shape, '/api/overview?columns=rabbitmq_version')).rabbitmq_version;
  }

  nodes() {
    const path = '/api/nodes?columns=name,running,partitions,mem_alarm,disk_free_alarm';
    return patiently(this.list(shapes.clusterNode(), path, NODES_SECONDS));
  }

  /** The Erlang applications that run on a node. Each plugin is one. */
  async applicationsOn(node: string): Promise<string[]> {
    const shape = z.object({ name: z.string(), applications: ifKnown(z.array(z.object({ name: z.string() }))) });
    const nodes = await this.list(shape, '/api/nodes?columns=name,applications');
    return nodes.find(({ name }) => name === node)?.applications?.map(({ name }) => name) ?? [];
  }

  /** A login that is refused says nothing about the broker, least of all that it may be stopped. So that throws. */
  async listensOn(port: number): Promise<boolean> {
    const request = { path: `/api/health/checks/port-listener/${port}` };
    return (await (await this.api()).demand(request, (status) => status === 401)).status === 200;
  }

  /** Undefined where the broker may stop. Else the queues that would lose their majority, as far as it names them. */
  async criticalQueues(): Promise<string[] | undefined> {
    const { status, text } = await (await this.api()).send({ path: '/api/health/checks/node-is-quorum-critical' });
    if (status === 200) return undefined;
    const shape = z.object({ queues: z.array(z.object({ name: z.string() })) });
    return (status === 503 && shape.safeParse(JSON.parse(text)).data?.queues.map(({ name }) => name)) || [];
  }

  featureFlags = () =>
    this.list(z.object({ name: z.string(), state: z.string(), stability: z.string() }), '/api/feature-flags');

  /** A flag may have data to migrate. */
  enableFeatureFlag = (name: string) => this.send('PUT', at('feature-flags', name, 'enable'), {}, 600);

  exportDefinitions = () => this.get(shapes.exported(), '/api/definitions', DEFINITIONS_SECONDS);
  importDefinitions = (definitions: object) => this.send('POST', '/api/definitions', definitions, DEFINITIONS_SECONDS);

  // --- Users ---

  /** Whether it takes the login, which must be that of a user who may use this API. */
  async acceptsLogin(): Promise<boolean> {
    return (await unlessRefused(this.get(z.object({}), '/api/whoami'), 401)) !== undefined;
  }

  users = () => this.list(shapes.user(), '/api/users');
  user = (name: string) => this.get(shapes.user(), at('users', name));

  /** Without a password, it can log in only by a certificate. */
  putUser(
    name: string,
    tags: string[],
    password: string | shapes.PasswordHash = { password_hash: '', hashing_algorithm: 'rabbit_password_hashing_sha256' },
  ): Promise<void> {
    const secret = typeof password === 'string' ? { password } : password;
    return this.send('PUT', at('users', name), { ...secret, tags: tags.join(',') });
  }

  /** This call passes over a user that is gone already. */
  deleteUser = (name: string) => this.send('POST', '/api/users/bulk-delete', { users: [name] });

  /** What one user holds. Throws `Refused` where there is none of that name. */
  rightsOf = (name: string) =>
    Promise.all([
      this.user(name),
      this.list(shapes.permission(), at('users', name, 'permissions')),
      this.list(shapes.topicPermission(), at('users', name, 'topic-permissions')),
    ]);

  permissions = (vhost?: string) =>
    this.list(shapes.permission(), vhost ? at('vhosts', vhost, 'permissions') : '/api/permissions');

  async hasPermission(vhost: string, user: string): Promise<boolean> {
    return (await unlessRefused(this.get(z.object({}), at('permissions', vhost, user)), 404)) !== undefined;
  }

  putPermission = (vhost: string, user: string, patterns: Record<'configure' | 'write' | 'read', string>) =>
    this.send('PUT', at('permissions', vhost, user), patterns);
  deletePermission = (vhost: string, user: string) => this.send('DELETE', at('permissions', vhost, user));
  topicPermissions = () => this.list(shapes.topicPermission(), '/api/topic-permissions');
  putTopicPermission = (vhost: string, user: string, keys: Record<'exchange' | 'write' | 'read', string>) =>
    this.send('PUT', at('topic-permissions', vhost, user), keys);
  deleteTopicPermission = (vhost: string, user: string, exchange: string) =>
    this.send('DELETE', at('topic-permissions', vhost, user, exchange));

  connections(vhost: string) {
    const shape = z.object({ user: z.string().optional(), client_properties: ifKnown(tableOf(z.unknown())) });
    return this.list(shape, at('vhosts', vhost, 'connections'));
  }

  // --- Virtual hosts, and what is in them ---

  /** `cluster_state` is `running` or `stopped`, by node. */
  virtualHosts() {
    const shape = z.object({
      name: z.string(),
      description: z.unknown().optional(),
      cluster_state: ifKnown(tableOf(z.string())),
    });
    return this.list(shape, '/api/vhosts?disable_stats=true');
  }

  putVirtualHost = (name: string, description: string) => this.send('PUT', at('vhosts', name), { description });
  deleteVirtualHost = (name: string) => this.send('DELETE', at('vhosts', name));
  exchanges = () => patiently(this.list(shapes.declared(), '/api/exchanges?disable_stats=true'));
  queues = () => patiently(this.list(shapes.declared(), `/api/queues?disable_stats=true&columns=${DECLARED}`));

  bindings() {
    const shape = shapes.binding().extend({ vhost: z.string(), properties_key: z.string() });
    return patiently(this.list(shape, '/api/bindings'));
  }

  policies = () => patiently(this.list(shapes.policy(), '/api/policies'));
  operatorPolicies = () => patiently(this.list(shapes.policy(), '/api/operator-policies'));
  parameters = () => patiently(this.list(shapes.parameter(), '/api/parameters'));

  /** A shovel from a broker's own settings has no virtual host. */
  shovels = () => this.list(named().extend({ state: z.string() }).partial(), '/api/shovels');

  declare(item: Declaration): Promise<void> {
    const body = Object.values<string>(PARAMETER_KINDS).includes(item.kind) ? { value: item.settings } : item.settings;
    return this.send(item.kind === 'binding' ? 'POST' : 'PUT', pathOf(item), body);
  }

  /** Whether it is gone. Only a condition, such as `if-empty`, can keep it. */
  async delete(item: Declaration, conditions: string[]): Promise<boolean> {
    const query = conditions.map((condition) => `${condition}=true`).join('&');
    const request = { method: 'DELETE', path: pathOf(item) + (query && `?${query}`) };
    const isRefusal = (status: number): boolean => status >= 300 && status !== 404 && !(status === 400 && query);
    return (await (await this.api()).demand(request, isRefusal)).status !== 400;
  }

  /** Makes a parameter, and leaves one that is there as it is. */
  async addParameter({ component, vhost, name, value }: shapes.Parameter): Promise<void> {
    const path = at('parameters', component, vhost, name);
    if (!(await unlessRefused(this.get(z.object({}), path), 404))) await this.send('PUT', path, { value });
  }

  async globalParameter<T>(name: string, value: z.ZodType<T>): Promise<T | undefined> {
    return (await patiently(unlessRefused(this.get(z.object({ value }), at('global-parameters', name)), 404)))?.value;
  }

  /** Deletes it where there is no value. */
  async setGlobalParameter(name: string, value: unknown): Promise<void> {
    const path = at('global-parameters', name);
    await (value === undefined ? unlessRefused(this.send('DELETE', path), 404) : this.send('PUT', path, { value }));
  }

  // --- What queues hold, and where ---

  async countQueues(): Promise<number> {
    const shape = z.object({ object_totals: z.object({ queues: z.number() }) });
    return (await patiently(this.get(shape, '/api/overview?disable_stats=true'))).object_totals.queues;
  }

  queueCounts = () =>
    this.list(named().extend({ messages: ifKnown(z.number()) }), '/api/queues?columns=name,vhost,messages');

  /** With their backlogs, consumers and rates. */
  busyQueues() {
    const rates = 'message_stats.publish_details.rate,message_stats.deliver_get_details.rate';
    const columns = `name,vhost,type,state,members,online,messages_ready,messages_unacknowledged,consumers,${rates}`;
    return patiently(this.list(shapes.busyQueue(), `/api/queues/detailed?columns=${columns}`));
  }

  queueState(vhost: string, name: string) {
    const shape = z.object({ messages_unacknowledged: ifKnown(z.number()), state: z.string().optional() });
    return patiently(unlessRefused(this.get(shape, at('queues', vhost, name)), 404));
  }

  /** Only this list says which replicas a stream has. */
  placedQueues = () =>
    this.list(shapes.placedQueue(), '/api/queues?disable_stats=true&columns=name,vhost,durable,node,members');

  /** Only this one says which replicas run. */
  replicatedQueues() {
    const columns = 'name,vhost,type,members,online,arguments';
    return this.list(
      shapes.replicatedQueue(),
      `/api/queues?disable_stats=true&enable_queue_totals=true&columns=${columns}`,
    );
  }

  /** Of a quorum queue. Only RabbitMQ's own tools change a stream. */
  changeReplica({ vhost, name }: shapes.ReplicatedQueue, action: 'add' | 'delete', node: string): Promise<void> {
    const path = at('queues/quorum', vhost, name, 'replicas', action);
    return this.send(action === 'add' ? 'POST' : 'DELETE', path, { node }, 120);
  }

  /** RabbitMQ does the work in the background. */
  rebalanceLeaders = () => this.send('POST', '/api/rebalance/queues', {});
}
