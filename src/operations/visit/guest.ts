// A visit with an access file. Its logins are kept for the next command, which then needs no Vault while they last.
import { createHash } from 'node:crypto';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ifAvailable } from '../../async.ts';
import { type Directory, directorySchema } from '../../components/access/directory.ts';
import { clientCertificate, logInAs, tokenOf } from '../../components/access/login.ts';
import { brokerLoginPath, directoryPath } from '../../components/access/names.ts';
import { OPERATOR_SECONDS } from '../../components/agent/environment.ts';
import { SERVICES } from '../../components/rabbitmq/names.ts';
import type { Agent } from '../../config/components.ts';
import { namesOf } from '../../engine/stack.ts';
import { LIMITS, waitUntil } from '../../engine/wait.ts';
import { Failure, messageOf, Unavailable } from '../../errors.ts';
import { parseAnswer } from '../../net/answer.ts';
import { Api, NotReady, Refused, unlessRefused } from '../../net/api.ts';
import type { Endpoint } from '../../net/endpoint.ts';
import { HttpClient } from '../../net/http.ts';
import { Consul } from '../../programs/consul/client.ts';
import { CONSUL_SAYS } from '../../programs/consul/messages.ts';
import { Nomad } from '../../programs/nomad/client.ts';
import { NOMAD_SAYS } from '../../programs/nomad/messages.ts';
import type { Login } from '../../programs/rabbitmq/management.ts';
import { Vault } from '../../programs/vault/client.ts';
import { VAULT_SAYS } from '../../programs/vault/messages.ts';
import { nodeVault } from '../../programs/vault/node-vault.ts';
import { cachePath } from '../../releases/cache.ts';
import { writePrivateFile } from '../../state/private-file.ts';
import { json } from '../../text/escape.ts';
import { type Access, askForAnother } from './access-file.ts';
import { API_PORTS, TITLES, type Visit, type Visited } from './visit.ts';
import { Way } from './way.ts';

/** What one login to Vault has got so far. */
interface Logins {
  ends: number;
  directory: Directory;
  vault?: string;
  consul?: string;
  nomad?: string;
  certificate?: { cert: string; key: string };
  rabbitmq?: Login;
}

const NOT_READY = { consul: CONSUL_SAYS.notReady, vault: VAULT_SAYS.notReady, nomad: NOMAD_SAYS.notReady };

export class Guest implements Visit {
  readonly access: Access;
  readonly way: Way;
  /** Only this user can read it. */
  readonly folder: string;
  /** Why it has no login, where Vault could not give one. */
  private whyNone = new Unavailable('Vault has given no login.');
  private logins: Logins;
  private isSaved = true;
  /** The server that answered first. */
  private nearest: string | undefined;
  private readonly made = new Map<string, Promise<unknown>>();
  private readonly clients = new Map<Endpoint, HttpClient>();

  constructor(access: Access, via?: string) {
    this.access = access;
    this.way = new Way(via);
    this.folder = cachePath('access', createHash('sha256').update(access.secret.secret_id).digest('hex').slice(0, 16));
    this.logins = { ends: 0, directory: access.directory };
  }

  get directory(): Directory {
    return this.logins.directory;
  }

  get guest(): { name: string; role: string } {
    return { name: this.access.name, role: this.directory.role };
  }

  get ends(): number {
    return this.logins.ends;
  }

  get namespace(): string | undefined {
    return this.directory.namespaces[0];
  }

  get brokersName(): string {
    return `${SERVICES.amqps}.service.${this.directory.domain}`;
  }

  get servers(): Directory['hosts'] {
    const servers = this.directory.hosts.filter(({ roles }) => roles.includes('server'));
    return servers.sort((a, b) => Number(b.name === this.nearest) - Number(a.name === this.nearest));
  }

  /** Logs in, unless an earlier login has half its time left. Throws where the file has been revoked, or no host answers. */
  async open(): Promise<void> {
    const kept = await readFile(join(this.folder, 'logins.json'), 'utf8')
      .then((text) => JSON.parse(text) as Logins)
      .catch(() => undefined);
    if (kept) this.logins = kept.ends > Date.now() ? kept : { ends: 0, directory: kept.directory };
    if (!(await this.findVault())) return;
    try {
      const isFresh = this.logins.ends - Date.now() > (OPERATOR_SECONDS * 1000) / 2;
      if (!isFresh || !(await unlessRefused(this.readDirectory(), 403))) await this.logIn();
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      this.whyNone = error;
    }
  }

  /** Asks all servers at once, so that one which is down costs no time. Says whether any is unsealed. */
  private async findVault(): Promise<boolean> {
    const asking = this.servers.map(async ({ name }) => {
      if ((await new Vault(await this.api('vault', [name])).sealStatus()).sealed)
        throw new NotReady(`Vault is sealed on ${name}.`);
      return name;
    });
    try {
      this.nearest = await Promise.any(asking);
      return true;
    } catch (error) {
      const { errors } = error as AggregateError;
      const reasons = errors.map(messageOf);
      for (const words of this.way.complaints())
        if (!reasons.join().includes(words)) reasons.push(`ssh said: ${words}.`);
      if (!this.way.isDirect && !errors.some((each) => each instanceof NotReady)) {
        const cure = 'You need a route to the hosts, or an SSH login that may forward. Name one with --via.';
        throw new Unavailable(['No server can be reached.', ...reasons].join('\n  '), cure);
      }
      const cure = errors.some((each) => /certificate/.test(messageOf(each)))
        ? `The agents' CA may have been replaced. ${askForAnother(this.access.name)}`
        : 'Whoever has the state folder runs `warrenctl status`.';
      this.whyNone = new Unavailable(`Vault gives no login. ${reasons.join(' ')}`, cure);
      return false;
    }
  }

  private async readDirectory(): Promise<Directory> {
    const stored = await (await this.vault()).settings(directoryPath(this.access.name));
    const directory = parseAnswer('Vault', directorySchema, stored);
    this.isSaved &&= json(directory) === json(this.directory);
    return (this.logins.directory = directory);
  }

  private async logIn(): Promise<void> {
    const { name, secret } = this.access;
    const ends = Date.now() + OPERATOR_SECONDS * 1000;
    const vault = await logInAs(new Vault(await this.api('vault')), name, secret);
    this.logins = vault ? { ends, vault, directory: this.directory } : { ends: 0, directory: this.directory };
    this.isSaved = false;
    if (!vault) throw new Failure(`The access file of ${name} has been revoked.`, askForAnother(name));
    await this.readDirectory();
  }

  private once<T>(key: string, make: () => Promise<T>): Promise<T> {
    const making = (this.made.get(key) as Promise<T> | undefined) ?? make();
    this.made.set(key, making);
    return making;
  }

  /** What an earlier command has got, or else what `get` gets now. */
  private async kept<Key extends keyof Logins>(
    key: Key,
    get: () => Promise<NonNullable<Logins[Key]>>,
  ): Promise<NonNullable<Logins[Key]>> {
    const known = this.logins[key];
    if (known) return known;
    const value = await this.once(key, get);
    this.isSaved = false;
    return (this.logins[key] = value);
  }

  private async vault(): Promise<Vault> {
    return new Vault(await this.api('vault')).withToken(await this.token('vault'));
  }

  certificate(): Promise<{ cert: string; key: string }> {
    return this.kept('certificate', async () => clientCertificate(await this.vault()));
  }

  async token(program: Agent): Promise<string> {
    if (program === 'vault') return this.logins.vault ?? Promise.reject(this.whyNone);
    return this.kept(program, async () => {
      const { SecretID } = await tokenOf(this[program](), await this.vault(), this.access.name);
      // A server checks a token against its own copy, which is a moment behind. One that is down is not waited for.
      const look = (name: string): Promise<unknown> =>
        ifAvailable(this[program]([name]).withToken(SecretID).self()).catch((error: unknown) => {
          throw error instanceof Refused ? new Unavailable(error.message) : error;
        });
      const what = `${TITLES[program]} to know the new token`;
      await Promise.all(this.servers.map(({ name }) => waitUntil(what, () => look(name), LIMITS.glance)));
      return SecretID;
    });
  }

  brokerLogin(): Promise<Login> {
    return this.kept('rabbitmq', async () => {
      const { username, password } = await (await this.vault()).leaseLogin(brokerLoginPath(this.access.name));
      return { username, password };
    });
  }

  /** On any server, or on these hosts, and without a token. */
  consul(hosts?: string[]): Consul {
    return new Consul(() => this.api('consul', hosts));
  }

  nomad(hosts?: string[]): Nomad {
    return new Nomad(() => this.api('nomad', hosts), { region: this.directory.region, namespace: 'default' });
  }

  async api(program: Agent, hosts = namesOf(this.servers)): Promise<Api> {
    const endpoints = await Promise.all(hosts.map((host) => this.endpoint(program, host)));
    const library = program === 'vault' ? nodeVault : undefined;
    return new Api(
      endpoints.map((endpoint) => this.client(endpoint)),
      { notReady: NOT_READY[program], library },
    );
  }

  async hosts(program: Visited): Promise<string[]> {
    return program === 'rabbitmq' ? this.directory.brokers : namesOf(this.servers);
  }

  endpoint(program: Visited, name: string, port = API_PORTS[program]): Promise<Endpoint> {
    return this.once(`${name} ${port}`, async () => {
      const { hosts, domain, brokersCa } = this.directory;
      const place = hosts.find((host) => host.name === name);
      if (!place) throw new Unavailable(`${name} is not one of the cluster's hosts.`);
      const tls =
        program === 'rabbitmq'
          ? { ca: brokersCa }
          : { ca: this.access.ca, ...(program === 'consul' && (await this.certificate())) };
      return {
        label: `${TITLES[program]} on ${name}`,
        host: `${name}.node.${domain}`,
        port,
        tls,
        dial: () => this.way.dial(place, port),
      };
    });
  }

  client(endpoint: Endpoint): HttpClient {
    const client = this.clients.get(endpoint) ?? new HttpClient(endpoint);
    this.clients.set(endpoint, client);
    return client;
  }

  /** A cache that cannot be written only costs the next command a login. */
  private async save(): Promise<void> {
    if (this.isSaved) return;
    await mkdir(this.folder, { recursive: true, mode: 0o700 })
      .then(() => writePrivateFile(join(this.folder, 'logins.json'), json(this.logins)))
      .catch(() => {});
  }

  async close(): Promise<void> {
    for (const client of this.clients.values()) client.close();
    this.way.close();
    await this.save();
  }
}
