import * as z from 'zod';
import { Agent, type ApiSource, type GossipMember, type KeyChange } from '../hashicorp/agent.ts';
import { type Role, roleOf } from '../hashicorp/raft.ts';
import { issuedToken, listOf, mapOf, objects, type Parsed } from '../hashicorp/shapes.ts';
import * as shapes from './shapes.ts';

export const NOMAD_TOKEN_HEADER = 'x-nomad-token';
/** Answered only once the leader has read its whole log. */
export const NOMAD_CAUGHT_UP = '/v1/acl/token/self';
/** Where Nomad publishes the keys that sign identities. */
export const JWKS_PATH = '/.well-known/jwks.json';

export interface Scope {
  region: string;
  /** Of the jobs, allocations and variables that are asked for. */
  namespace: string;
}

export class Nomad extends Agent<shapes.NomadToken> {
  protected readonly dialect = {
    program: 'Nomad',
    tokenHeader: NOMAD_TOKEN_HEADER,
    snapshotPath: '/v1/operator/snapshot',
    token: shapes.token,
  };
  private readonly scope: Scope;

  constructor(api: ApiSource, scope: Scope) {
    super(api);
    this.scope = scope;
  }

  withToken(token: string | undefined): Nomad {
    return new Nomad(this.showing(token), this.scope);
  }

  /** `*` is every namespace, for lists. */
  in(namespace: string): Nomad {
    return new Nomad(this.api, { ...this.scope, namespace });
  }

  private scoped(path: string): string {
    return `/v1/${path}${path.includes('?') ? '&' : '?'}namespace=${this.scope.namespace}`;
  }

  private jobPath(id: string, rest = ''): string {
    return this.scoped(`job/${encodeURIComponent(id)}${rest}`);
  }

  async self(seconds?: number): Promise<{ version: string; role: Role; config: Parsed<typeof shapes.self>['config'] }> {
    const { config, stats } = await this.read(shapes.self(), { path: '/v1/agent/self', seconds });
    return { version: config.Version.Version, role: roleOf(stats?.raft), config };
  }

  /** The status with which the agent's client answers. */
  clientHealth = () => this.statusOf({ path: '/v1/agent/health?type=client' });

  // Gossip, among the servers of this region
  async members(): Promise<GossipMember[]> {
    const suffix = `.${this.scope.region}`;
    const { Members } = await this.read(shapes.members(), '/v1/agent/members');
    return Members.filter(({ Name }) => Name.endsWith(suffix)).map(({ Name, Addr, Status, Tags }) => ({
      name: Name.slice(0, -suffix.length),
      id: Tags['id'],
      address: Addr,
      status: Status,
    }));
  }

  forceLeave = (name: string, { prunes = false } = {}) =>
    this.write('PUT', `/v1/agent/force-leave?node=${name}.${this.scope.region}${prunes ? '&prune=true' : ''}`);
  gossipKeys = async () =>
    Object.keys((await this.read(z.object({ Keys: mapOf(z.number()) }), '/v1/agent/keyring/list')).Keys);
  changeGossipKey = (change: KeyChange, Key: string) => this.write('PUT', `/v1/agent/keyring/${change}`, { Key });

  // Clients
  nodes = () => this.read(shapes.nodes(), '/v1/nodes');
  /** The status of a request for them. */
  tryNodes = () => this.statusOf({ path: '/v1/nodes' });
  /** Those that are up, and can run Docker tasks. */
  dockerNodes = async () =>
    (await this.nodes()).filter(({ Status, Drivers }) => Status === 'ready' && Drivers['docker']?.Healthy);
  node = (id: string) => this.read(shapes.node(), `/v1/node/${id}`);
  nodeAllocations = (id: string) => this.read(shapes.nodeAllocations(), `/v1/node/${id}/allocations`);
  /** After the deadline Nomad stops the tasks that have not moved. */
  drain = (id: string, seconds: number) =>
    this.write('POST', `/v1/node/${id}/drain`, { DrainSpec: { Deadline: seconds * 1e9 } });
  reopen = (id: string) => this.write('POST', `/v1/node/${id}/drain`, { DrainSpec: null, MarkEligible: true });
  /** Nomad counts what ran there as lost, and places it anew. */
  purgeNode = (id: string) => this.write('POST', `/v1/node/${id}/purge`);

  // Jobs
  jobs = (prefix?: string) => this.read(shapes.jobs(), this.scoped(prefix ? `jobs?prefix=${prefix}` : 'jobs'));
  job = (id: string) => this.find(shapes.job(), this.jobPath(id));
  /** Newest first. */
  versions = async (id: string) =>
    (await this.find(z.object({ Versions: listOf(shapes.job()) }), this.jobPath(id, '/versions')))?.Versions ?? [];
  /** The job as Nomad itself reads the file. */
  parse = (JobHCL: string) =>
    this.read(z.looseObject({}), { method: 'POST', path: this.scoped('jobs/parse'), body: { JobHCL } });

  async plan(id: string, Job: object): Promise<shapes.JobDiff> {
    const request = { method: 'POST', path: this.jobPath(id, '/plan'), body: { Job, Diff: true } };
    return (await this.read(z.object({ Diff: shapes.diff() }), request)).Diff;
  }

  /** Gives the id of its evaluation. */
  async submit(Job: object): Promise<string> {
    const request = { method: 'POST', path: this.scoped('jobs'), body: { Job } };
    return (await this.read(z.object({ EvalID: z.string() }), request)).EvalID;
  }

  /** Nomad checks a host volume only on a submission. This one is bound to an index which no job has, and so stores nothing. */
  async requireSubmit(Job: object): Promise<void> {
    const body = { Job, EnforceIndex: true, JobModifyIndex: Number.MAX_SAFE_INTEGER };
    await (await this.api()).requirePermission({ method: 'POST', path: this.scoped('jobs'), body });
  }

  revert = (JobID: string, JobVersion: number, VaultToken?: string) =>
    this.write('POST', this.jobPath(JobID, '/revert'), { JobID, JobVersion, VaultToken });
  scale = (id: string, Group: string | undefined, Count: number, Message: string) =>
    this.write('POST', this.jobPath(id, '/scale'), { Target: { Group }, Count, Message });
  /** Replaces its failed allocations now, without their delay. */
  reschedule = (JobID: string) =>
    this.write('POST', this.jobPath(JobID, '/evaluate'), { JobID, EvalOptions: { ForceReschedule: true } });
  stopJob = (id: string, { purges = false } = {}) =>
    this.write('DELETE', this.jobPath(id, purges ? '?purge=true' : ''));
  evaluations = async (job: string) => (await this.find(shapes.evaluations(), this.jobPath(job, '/evaluations'))) ?? [];

  async isEvaluated(evaluation: string): Promise<boolean> {
    const found = await this.find(z.object({ Status: z.string() }), this.scoped(`evaluation/${evaluation}`));
    return found?.Status === 'complete';
  }

  // Deployments and allocations
  /** The latest. */
  deployment = (job: string) => this.find(shapes.deployment(), this.jobPath(job, '/deployment'));
  deploymentAllocations = (id: string) => this.read(shapes.allocations(), this.scoped(`deployment/allocations/${id}`));

  markHealthy(DeploymentID: string, HealthyAllocationIDs: string[]): Promise<void> {
    const path = this.scoped(`deployment/allocation-health/${DeploymentID}`);
    return this.write('POST', path, { DeploymentID, HealthyAllocationIDs });
  }

  /** Undefined where Nomad says that there is no such job. */
  allocations = (job: string) => this.find(shapes.allocations(), this.jobPath(job, '/allocations'));
  /** The allocations of every namespace, with the addresses that they were placed with. */
  placements = () => this.read(shapes.placements(), '/v1/allocations?namespace=*&resources=true&task_states=false');
  stopAllocation = (id: string) => this.write('POST', this.scoped(`allocation/${id}/stop`));
  /** Answers once the task has stopped, which may take its whole `kill_timeout`. */
  async restartTask(allocation: string, TaskName: string): Promise<void> {
    const path = this.scoped(`client/allocation/${allocation}/restart`);
    await (await this.api()).demand({ method: 'POST', path, body: { TaskName }, seconds: 300 });
  }

  signal = (allocation: string, Signal: string) =>
    this.write('POST', this.scoped(`client/allocation/${allocation}/signal`), { Signal });

  /** The end of what a task has printed. */
  async logTail(allocation: string, task: string, type: 'stdout' | 'stderr'): Promise<string> {
    const path = this.scoped(
      `client/fs/logs/${allocation}?task=${task}&type=${type}&plain=true&origin=end&offset=4000`,
    );
    return (await (await this.api()).demand({ path, seconds: 10 })).text;
  }

  // Namespaces and variables
  hasNamespace = async (name: string) => Boolean(await this.find(z.object({}), `/v1/namespace/${name}`));
  createNamespace = (Name: string) => this.write('POST', '/v1/namespace', { Name });

  variables(prefix?: string): Promise<{ Path: string; Namespace: string }[]> {
    const shape = objects({ Path: z.string(), Namespace: z.string() });
    return this.read(shape, this.scoped(prefix ? `vars?prefix=${prefix}` : 'vars'));
  }

  variable = async (path: string) =>
    (await this.find(z.object({ Items: mapOf(z.string()) }), this.scoped(`var/${path}`)))?.Items;
  writeVariable = (Path: string, Items: Record<string, string>) =>
    this.write('PUT', this.scoped(`var/${Path}`), { Path, Items });
  deleteVariable = (path: string) => this.write('DELETE', this.scoped(`var/${path}`));

  // ACLs and the keys that sign identities
  policies = (prefix: string) => this.read(listOf(shapes.policy()), `/v1/acl/policies?prefix=${prefix}`);
  policy = (name: string) => this.read(shapes.policy(), `/v1/acl/policy/${name}`);
  writePolicy = (policy: shapes.NomadPolicy) => this.write('POST', `/v1/acl/policy/${policy.Name}`, policy);
  deletePolicy = (name: string) => this.write('DELETE', `/v1/acl/policy/${name}`);
  authMethod = (name: string) => this.find(z.object({ Config: mapOf(z.unknown()) }), `/v1/acl/auth-method/${name}`);
  writeAuthMethod = (method: object) => this.write('POST', '/v1/acl/auth-method', method);
  /** Its binding rules go with it, and its tokens do not. */
  deleteAuthMethod = (name: string) => this.write('DELETE', `/v1/acl/auth-method/${name}`);

  async bindingRuleOf(authMethod: string): Promise<{ ID: string; BindType: string; BindName: string } | undefined> {
    const all = await this.read(objects({ ID: z.string(), AuthMethod: z.string() }), '/v1/acl/binding-rules');
    const id = all.find(({ AuthMethod }) => AuthMethod === authMethod)?.ID;
    const shape = z.object({ ID: z.string(), BindType: z.string(), BindName: z.string() });
    return id ? this.find(shape, `/v1/acl/binding-rule/${id}`) : undefined;
  }

  /** An update cannot empty a field, so the rule with that id is deleted first. */
  async writeBindingRule(rule: object, replaced?: string): Promise<void> {
    if (replaced) await this.write('DELETE', `/v1/acl/binding-rule/${replaced}`);
    await this.write('POST', '/v1/acl/binding-rule', rule);
  }

  /** Exchanges a JWT for a token. */
  logIn = (AuthMethodName: string, LoginToken: string) =>
    this.read(issuedToken(), { method: 'POST', path: '/v1/acl/login', body: { AuthMethodName, LoginToken } });

  /** Gives its secret, which Nomad chooses. */
  issueToken = async (body: object) =>
    (await this.read(issuedToken(), { method: 'POST', path: '/v1/acl/token', body })).SecretID;
  issueManagementToken = (Name: string, seconds: number) =>
    this.issueToken({ Name, Type: 'management', ExpirationTTL: `${seconds}s` });

  /** Undefined for a cluster that has no key yet. */
  async activeKey(): Promise<string | undefined> {
    const keys = await this.find(objects({ KeyID: z.string(), State: z.string() }), '/v1/operator/keyring/keys');
    return keys?.find(({ State }) => State === 'active')?.KeyID;
  }

  publishedKeys = async () =>
    (await this.find(z.object({ keys: objects({ kid: z.string(), alg: z.string() }) }), JWKS_PATH))?.keys ?? [];
  rotateKey = () => this.write('PUT', '/v1/operator/keyring/rotate');
}
