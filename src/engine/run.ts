import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ifAvailable, inParallel } from '../async.ts';
import type { Config } from '../config/schema.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { connect, type Connection } from '../host/connection.ts';
import { loginQueue } from '../host/dropped.ts';
import type { LiveFacts } from '../host/facts.ts';
import { sshTransport } from '../host/ssh.ts';
import { sudoPassword } from '../host/sudo-password.ts';
import { localTransport, type Transport } from '../host/transport.ts';
import type { State } from '../state/state.ts';
import { createRenderer } from '../text/templates.ts';
import type { Component } from './component.ts';
import { during, type Progress } from './progress.ts';
import { type Limit, LIMITS, type Look, type Patience, waitUntil } from './wait.ts';
import { buildStack, clusterAddress, type Host, type Member, selectHosts, type Stack } from './stack.ts';

const POLL_MS = 10;

/** Waits until what was disturbed serves again. */
export type Return = () => Promise<unknown>;

/** The brokers have a quorum of their own, on some of the workers. It must hold whichever component is changing. */
export interface Brokers {
  hosts(run: Run): Promise<string[]>;
  /** Throws unless these services on this host may be restarted now. */
  spare(run: Run, host: Host, services: string[]): Promise<Return | undefined>;
}

export interface RunOptions {
  config: Config;
  /** Every component, whichever of them the configuration has and the command works on. */
  components: Component[];
  state: State;
  progress: Progress;
  /** The hosts to work on. All by default. */
  hosts?: string[];
  /** The one host to work on is this machine. */
  local?: boolean;
  /** Go on without hosts that cannot be reached, and list them in `unreachable`. */
  lenient?: boolean;
  /** Go on with a step between releases that would be refused. */
  forcesVersion?: boolean;
  /** The selected hosts are going to be locked. */
  locks?: boolean;
  /** In seconds, how long any one wait may take. */
  timeout?: number;
  isHeld?: boolean;
  brokers: Brokers;
}

/** One command's hold on the outside world: its connections and its state. */
export class Run {
  readonly components: Component[];
  readonly brokers: Brokers;
  readonly state: State;
  readonly progress: Progress;
  readonly unreachable = new Map<string, Failure>();
  stack: Stack;
  /** Something has been changed, so the facts and the plan may no longer hold. */
  hasChanged = false;
  /** No host of the cluster held any of it when this run began, so there is nothing to disturb. */
  isFirstInstall = false;
  /** The hosts on which a mend has stopped or started a service since the plan. */
  readonly disturbed = new Set<string>();
  /** The components that run, and that the user's configuration has no section for. `config` has one for each. */
  readonly leftOut: Component['name'][] = [];
  private readonly options: RunOptions;
  private readonly selected: string[];
  private chosen: Component[] = [];
  private readonly connections = new Map<string, Promise<Connection>>();
  private readonly facts = new Map<string, LiveFacts>();
  private readonly transports = new Map<string, Transport>();
  /** The hosts whose shell has yet to answer. */
  private readonly opening = new Set<string>();
  private readonly logins = loginQueue();
  private readonly password = sudoPassword((ask) => this.progress.aside?.(ask) ?? ask());
  private readonly signals = new Set<AbortSignal>();
  private readonly made = new Map<unknown, unknown>();
  private readonly cleanUps: [(() => unknown)[], (() => unknown)[]] = [[], []];

  constructor(options: RunOptions) {
    const { config } = options;
    this.options = options;
    this.components = options.components;
    this.brokers = options.brokers;
    this.state = options.state;
    this.progress = options.progress;
    this.selected = selectHosts(config, options.hosts);
    const members = Object.entries(config.hosts).map(([name, host]) => ({
      name,
      roles: host.roles,
      address: clusterAddress(name, host, undefined, this.state.get(addressKey(name))),
    }));
    this.stack = { ...buildStack(config, members, [], createRenderer(config.templates)), isHeld: options.isHeld };
    if (options.local && this.selected.length !== 1) {
      throw new UsageFailure('--local needs to know which host this machine is.', 'Name it with --host.');
    }
  }

  get config(): Config {
    return this.stack.config;
  }

  get forcesVersion(): boolean {
    return this.options.forcesVersion ?? false;
  }

  /** The one host to work on is this machine, from which the others may not be reachable by SSH. */
  get isLocal(): boolean {
    return this.options.local ?? false;
  }

  /** Whether the command was given this component, by name or by default. */
  worksOn(component: Component['name']): boolean {
    return this.chosen.some(({ name }) => name === component);
  }

  /** Connects to the selected hosts, and completes the stack with what they show. */
  async open(components: Component[]): Promise<void> {
    this.chosen = components;
    await this.onEach(this.selected, (name) =>
      during(this.progress, name, 'connecting', () => this.connection(name)).catch((error: unknown) => {
        if (error instanceof Failure) this.unreachable.set(name, error);
        if (!this.options.lenient || !(error instanceof Failure)) throw error;
      }),
    );
    const hosts: Host[] = [];
    const members = [];
    this.isFirstInstall = true;
    for (const [name, host] of Object.entries(this.config.hosts)) {
      const isOpen = this.connections.has(name) && !this.unreachable.has(name);
      const connection = isOpen ? await this.connection(name) : undefined;
      const address = clusterAddress(name, host, connection?.live, this.state.get(addressKey(name)));
      const member = { name, roles: host.roles, address };
      members.push(member);
      this.isFirstInstall &&= connection?.live.clusters.length === 0;
      if (connection)
        hosts.push({ ...member, facts: connection.facts, interface: connection.live.interfaces.get(address) });
    }
    this.stack = { ...this.stack, ...buildStack(this.config, members, hosts, this.stack.render) };
  }

  /** Completes the configuration with what only the running services can tell. */
  async discover(): Promise<void> {
    const found = await Promise.all(
      this.chosen.map((component) => component.discover && ifAvailable(component.discover(this))),
    );
    this.stack = { ...this.stack, config: Object.assign({}, this.config, ...found) };
  }

  /** The connection to a host of the configuration, opened when it is first needed. */
  connection(name: string): Promise<Connection> {
    const host = this.config.hosts[name];
    if (!host) throw new Error(`${name} is not in the configuration`);
    const isLocal = this.options.local && this.selected[0] === name;
    const known = this.connections.get(name);
    if (known) return known;
    const transport = isLocal ? localTransport(name) : sshTransport(this.config.ssh, name, host, this.logins);
    const connection = connect(name, transport, {
      render: this.stack.render,
      onBatch: (lines) => this.progress.debug(`${name}: round trip with ${lines} lines of sh`),
      password: this.password,
      data: this.components.flatMap(({ members }) => members?.dataFiles ?? []),
      locks: this.options.locks && this.selected.includes(name),
      timeout: this.options.timeout,
    }).then((open) => {
      this.facts.set(name, open.live);
      return open;
    });
    this.connections.set(name, connection);
    this.transports.set(name, transport);
    this.opening.add(name);
    void Promise.allSettled([connection]).then(() => this.opening.delete(name));
    return connection;
  }

  /** What a host showed at its login. */
  live(name: string): LiveFacts {
    const live = this.facts.get(name);
    if (!live) throw new Error(`${name} is not connected`);
    return live;
  }

  /** Those that have got in, or have failed to. */
  openConnections(): Promise<Connection>[] {
    return [...this.connections].flatMap(([name, connection]) => (this.opening.has(name) ? [] : [connection]));
  }

  /** Waits until SSH has got in to every server, or has given up. */
  async untilServersAreDialable(): Promise<void> {
    const isAwaited = ({ name }: Member): boolean => this.opening.has(name) && !this.transports.get(name)?.isLoggedIn();
    while (this.stack.servers.some(isAwaited)) await sleep(POLL_MS);
  }

  /** A TCP connection made from a host, without waiting for its facts where SSH is in already. */
  async dial(name: string, address: string, port: number): Promise<Duplex> {
    const [connection, transport] = [this.connection(name), this.transports.get(name)];
    if (this.opening.has(name) && transport?.isLoggedIn()) return transport.dial(address, port, true, connection);
    return (await connection).dial(address, port);
  }

  hasRelayed(name: string): boolean {
    return this.transports.get(name)?.hasRelayed() ?? false;
  }

  /** Hangs up, so that the next use of the host connects anew. */
  async disconnect(name: string): Promise<void> {
    const connection = this.connections.get(name);
    this.connections.delete(name);
    await Promise.allSettled([connection?.then((open) => open.close())]);
  }

  /** Works on many hosts at once, up to `ssh.parallel`. */
  onEach<T, R>(items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
    return inParallel(items, this.config.ssh.parallel, work);
  }

  /** Looks again and again, until a look no longer throws `Unavailable`. */
  waitFor<T>(what: string, look: Look<T>, { limit = 'usual', cure }: Patience = {}): Promise<T> {
    return waitUntil(what, look, this.secondsFor(limit), cure, this.signals);
  }

  /** For a wait that a host or a program does by itself. */
  secondsFor(limit: Limit): number {
    return this.options.timeout ?? LIMITS[limit];
  }

  /** For as long as `work` takes, an abort of the signal ends the run's waits with its reason. */
  async givingUpOn<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    this.signals.add(signal);
    return work().finally(() => this.signals.delete(signal));
  }

  /** Makes a thing, such as an API client, once in this run. */
  once<T>(key: string | object, make: () => T): T {
    if (!this.made.has(key)) this.made.set(key, make());
    return this.made.get(key) as T;
  }

  /** The same for a thing that may not be there yet: a failure is not remembered. */
  onceItWorks<T>(key: string, make: () => Promise<T>): Promise<T> {
    return this.once(key, () =>
      make().catch((error: unknown) => {
        this.made.delete(key);
        throw error;
      }),
    );
  }

  /** Clean-ups run all at once, before the connections close. Those that close a client run after the others. */
  onClose(cleanUp: () => unknown, { isLast = false } = {}): void {
    this.cleanUps[isLast ? 1 : 0].push(cleanUp);
  }

  /** Ends its logins and drops all that it has made once, since the keys have changed. The connections stay. */
  async forget(): Promise<void> {
    for (const group of this.cleanUps) await Promise.allSettled(group.splice(0).map(async (cleanUp) => cleanUp()));
    this.made.clear();
  }

  async close(): Promise<void> {
    await this.forget();
    await Promise.allSettled([...this.connections.values()].map(async (connection) => (await connection).close()));
  }
}

/** Where the state remembers a host's address, for runs that do not connect to it. */
export function addressKey(host: string): string {
  return `public/hosts/${host}/address`;
}

/** Where it remembers the version of the program at a path. After a `destroy`, that still tells what wrote the data. */
export function versionKey(path: string): string {
  return `public/versions/${path.replace(/.*\//, '')}`;
}
