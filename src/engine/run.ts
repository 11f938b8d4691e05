import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { inParallel, onFailure } from '../async.ts';
import type { Config } from '../config/types.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { connect, type Connection } from '../host/connection.ts';
import { loginQueue } from '../host/dropped.ts';
import type { LiveFacts } from '../host/facts.ts';
import type { BatchOptions } from '../host/shell.ts';
import { sshTransport } from '../host/ssh.ts';
import { sudoPassword } from '../host/sudo-password.ts';
import { localTransport, type Transport } from '../host/transport.ts';
import type { State } from '../state/state.ts';
import { createRenderer } from '../text/templates.ts';
import type { Component } from './component.ts';
import { during, type Progress } from './progress.ts';
import { buildStack, clusterAddress, type Host, type Member, selectHosts, type Stack } from './stack.ts';
import { type Limit, LIMITS, type Look, type Patience, waitUntil } from './wait.ts';

const POLL_MS = 10;

/** Waits until what was disturbed serves again. */
export type Return = () => Promise<unknown>;

/** The brokers have a quorum of their own, on some of the workers. It must hold whichever component is changing. */
export interface Brokers {
  hosts(run: Run): Promise<string[]>;
  /** Throws unless these services on this host may be restarted now. */
  spare(run: Run, host: Host, services: string[]): Promise<Return | undefined>;
}

export interface RunOptions extends Pick<Run, 'config' | 'components' | 'brokers' | 'state' | 'progress'> {
  /** The components and the hosts to work on. All hosts by default. */
  chosen: Component[];
  hosts?: string[];
  /** The one host to work on is this machine, from which the others may not be reachable by SSH. */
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
  /** Hears what the run is about to change. */
  onChanges?(changes: { target: string; action: string; kind: string; name: string }[]): Promise<void>;
}

/** The way to one host. */
interface Link {
  transport: Transport;
  connection: Promise<Connection>;
  /** Its shell has yet to answer. */
  isOpening: boolean;
  open?: Connection;
}

/** One command's hold on the outside world: its connections and its state. */
export class Run {
  readonly options: RunOptions;
  /** Every component, whichever of them the configuration has and the command works on. */
  readonly components: Component[];
  readonly brokers: Brokers;
  readonly state: State;
  readonly progress: Progress;
  readonly forcesVersion?: boolean;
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

  private readonly selected: string[];
  private readonly links = new Map<string, Link>();
  private readonly logins = loginQueue();
  private readonly password = sudoPassword((ask) => this.progress.aside?.(ask) ?? ask());
  private readonly signals = new Set<AbortSignal>();
  private readonly made = new Map<unknown, unknown>();
  private readonly cleanUps: [(() => unknown)[], (() => unknown)[]] = [[], []];

  constructor(options: RunOptions) {
    const { config, isHeld } = options;
    this.options = options;
    this.components = options.components;
    this.brokers = options.brokers;
    this.state = options.state;
    this.progress = options.progress;
    this.forcesVersion = options.forcesVersion;
    this.selected = selectHosts(config, options.hosts);
    this.stack = { ...buildStack(config, this.members(config), [], createRenderer(config.templates)), isHeld };
    if (options.local && this.selected.length !== 1)
      throw new UsageFailure('--local needs to know which host this machine is.', 'Name it with --host.');
  }

  get config(): Config {
    return this.stack.config;
  }

  /** Whether the command was given this component, by name or by default. */
  worksOn(component: Component['name']): boolean {
    return this.options.chosen.some(({ name }) => name === component);
  }

  private members(config: Config): Member[] {
    return Object.entries(config.hosts).map(([name, host]) => {
      const address = clusterAddress(name, host, this.links.get(name)?.open?.live, this.state.get(addressKey(name)));
      return { name, roles: host.roles, address };
    });
  }

  /** Connects to the selected hosts, and completes the stack with what they show. */
  async open(): Promise<void> {
    await this.onEach(this.selected, (name) =>
      onFailure(
        during(this.progress, name, 'connecting', () => this.connection(name)),
        (failure) => {
          this.unreachable.set(name, failure);
          if (!this.options.lenient) throw failure;
        },
      ),
    );
    const members = this.members(this.config);
    const hosts = members.flatMap((member): Host[] => {
      const open = this.links.get(member.name)?.open;
      return open ? [{ ...member, facts: open.facts, interface: open.live.interfaces.get(member.address) }] : [];
    });
    this.isFirstInstall = members.every(({ name }) => this.links.get(name)?.open?.live.clusters.length === 0);
    this.stack = { ...this.stack, ...buildStack(this.config, members, hosts, this.stack.render) };
  }

  private link(name: string): Link {
    const [known, host] = [this.links.get(name), this.config.hosts[name]];
    if (known) return known;
    if (!host) throw new Error(`${name} is not in the configuration`);
    const isLocal = this.options.local && this.selected[0] === name;
    const transport = isLocal ? localTransport(name) : sshTransport(this.config.ssh, name, host, this.logins);
    const connection = connect(name, transport, {
      render: this.stack.render,
      onBatch: (lines) => this.progress.debug(`${name}: round trip with ${lines} lines of sh`),
      password: this.password,
      data: this.components.flatMap(({ members }) => members?.dataFiles ?? []),
      locks: this.options.locks && this.selected.includes(name),
      timeout: this.options.timeout,
    })
      .then((open) => (link.open = open))
      .finally(() => (link.isOpening = false));
    const link: Link = { transport, connection, isOpening: true };
    // Whoever asked may have stopped listening.
    connection.catch(() => {});
    this.links.set(name, link);
    return link;
  }

  /** The connection to a host of the configuration, opened when it is first needed. */
  connection(name: string): Promise<Connection> {
    return this.link(name).connection;
  }

  /** Runs sh on a host, as root and with the library loaded, and gives its output. */
  async sh(name: string, script: string, options?: BatchOptions): Promise<string> {
    return (await this.connection(name)).run(script, options);
  }

  /** What a host showed at its login. */
  live(name: string): LiveFacts {
    const open = this.links.get(name)?.open;
    if (!open) throw new Error(`${name} is not connected`);
    return open.live;
  }

  openConnections(): Connection[] {
    return [...this.links.values()].flatMap(({ open }) => open ?? []);
  }

  /** Waits until SSH has got in to every server, or has given up. */
  async untilServersAreDialable(): Promise<void> {
    const links = this.stack.servers.flatMap(({ name }) => this.links.get(name) ?? []);
    while (links.some(({ isOpening, transport }) => isOpening && !transport.isLoggedIn())) await sleep(POLL_MS);
  }

  /** A TCP connection made from a host, without waiting for its facts where SSH is in already. */
  async dial(name: string, address: string, port: number): Promise<Duplex> {
    const { connection, transport, isOpening } = this.link(name);
    if (isOpening && transport.isLoggedIn()) return transport.dial(address, port, true, connection);
    return (await connection).dial(address, port);
  }

  hasRelayed(name: string): boolean {
    return this.links.get(name)?.transport.hasRelayed() ?? false;
  }

  /** Hangs up, so that the next use of the host connects anew. */
  async disconnect(name: string): Promise<void> {
    const link = this.links.get(name);
    this.links.delete(name);
    await link?.connection.then((open) => open.close()).catch(() => {});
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
    // The links stay, so that a straggler fails and does not log in anew.
    await Promise.allSettled([...this.links.values()].map(async ({ connection }) => (await connection).close()));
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

/** The hosts that the state remembers, whether or not the configuration still has them. */
export function rememberedHosts({ state }: Run): string[] {
  const names = state.entries().map(([key]) => key.split('/')[2] ?? '');
  return [...new Set(names)].filter((name) => state.get(addressKey(name)));
}
