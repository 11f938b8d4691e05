import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa, type Options, type ResultPromise } from 'execa';
import { Failure } from '../src/errors.ts';
import { CACHE, locked, type Log } from './cache.ts';
import { createGroup } from './cgroups.ts';
import { LabHost } from './host.ts';
import { prepareMachine } from './machine.ts';
import { createNetwork, MOST_HOSTS, namespaceFile, OPERATOR, RESOLVER, startResolver } from './network.ts';
import { disown, own } from './ownership.ts';
import { createRecord, folderOf, readRecord, removeLab, saveRecord, sweep, type LabRecord } from './record.ts';
import { withOwnRoot, type HostSpec } from './roots.ts';
import { copyDisk, copyOperator, type Saved, saveLab } from './saved.ts';
import { createOperator, seedHost, writeSshConfig } from './seed.ts';
import { createRegistryKey, startServer } from './services.ts';

export { ORDINARY_ADDRESS, ORDINARY_NAME, SEARCH_DOMAIN } from './network.ts';
export type { HostSpec, LabHost };

/** A subprocess whose output is text, and whose failure does not throw. */
export type LabProcess = ResultPromise<{ reject: false }>;

const CHECKOUT = join(import.meta.dirname, '..');
/** This machine's proxy and CAs mean nothing in a lab, and reading the CAs doubles the time that Node takes to start. */
const INSIDE = { CHECKPOINT_DISABLE: '1', no_proxy: '*', NO_PROXY: '*', NODE_EXTRA_CA_CERTS: '' };
const quiet: Log = () => undefined;

/** Hosts on a bridge in a network namespace with no route out. */
export class Lab {
  readonly id: string;
  /** A scratch folder, removed with the lab. */
  readonly directory: string;
  readonly sshConfig: string;
  readonly resolver = RESOLVER;
  /** The operator's address on the bridge. */
  readonly address = OPERATOR;
  private readonly record: LabRecord;
  private readonly log: Log;

  constructor(record: LabRecord, log: Log) {
    this.id = record.id;
    this.directory = join(folderOf(record.id), 'work');
    this.sshConfig = join(folderOf(record.id), 'ssh_config');
    this.record = record;
    this.log = log;
  }

  /** Runs a program of this machine inside the lab's network. nsenter becomes the program, so signals reach it. */
  exec(file: string, args: string[] = [], options: Options = {}): LabProcess {
    return execa('nsenter', [`--net=${namespaceFile(this.record.namespace)}`, '--', file, ...args], {
      reject: false,
      ...options,
      env: { ...INSIDE, ...options.env },
    }) as LabProcess;
  }

  /** Runs this checkout's built CLI inside the lab's network. */
  warrenctl(args: string[], options: Options = {}): LabProcess {
    return this.exec(process.execPath, [join(CHECKOUT, 'bin/warrenctl.js'), ...args], {
      cwd: this.directory,
      ...options,
      env: { XDG_CACHE_HOME: join(CACHE, 'xdg'), ...options.env },
    });
  }

  get hosts(): LabHost[] {
    return this.record.hosts.map((name) => this.host(name));
  }

  host(name: string): LabHost {
    if (this.record.hosts.includes(name)) return new LabHost(this.record, name);
    throw new Failure(`The lab has no host ${name}.`, `Its hosts: ${this.record.hosts.join(', ') || 'none'}.`);
  }

  /** Makes a bare host and boots it. With `copyOf`, it has the disk of its namesake in that saved lab. */
  async addHost(name: string, spec: HostSpec, copyOf?: string): Promise<LabHost> {
    // Another process may have added hosts to a kept lab.
    Object.assign(this.record, readRecord(this.id));
    if (!/^[a-z0-9][a-z0-9-]{0,62}$/.test(name)) throw new Failure(`"${name}" is not a valid host name.`);
    if (this.record.hosts.includes(name)) throw new Failure(`The lab already has a host ${name}.`);
    if (this.record.hosts.length === MOST_HOSTS) throw new Failure(`A lab holds at most ${MOST_HOSTS} hosts.`);
    this.record.hosts.push(name);
    saveRecord(this.record);
    await seedHost(this.record, name, { ...withOwnRoot(spec), ...(copyOf && { stocked: false }) }, this.log);
    const host = this.host(name);
    if (copyOf) await copyDisk(copyOf, host);
    await host.start();
    this.log(`${name} is up at ${host.address}`);
    return host;
  }

  /** Shuts it down, and puts its disks and its scratch folder away for `startCopy`. `specs` are what the hosts were made from. */
  save(specs: Saved['hosts'], into: string): Promise<void> {
    return saveLab(this.record, this.hosts, specs, into);
  }

  /** Lets the lab outlive this process. Gives the text that says how to get in, and how to stop it. */
  keep(): string {
    delete this.record.owner;
    saveRecord(this.record);
    disown(this.id);
    return [
      `Lab ${this.id} stays up. Its files are in ${this.directory}. From ${CHECKOUT}:`,
      `  npm run lab -- shell ${this.id}          a shell in its network, with warrenctl`,
      `  npm run lab -- shell ${this.id} HOST     a shell on ${this.record.hosts.join(', ')}`,
      `  npm run lab -- stop ${this.id}           remove it`,
    ].join('\n');
  }

  /** Ends every process of the lab, and removes all that it made outside the cache. */
  async close(): Promise<void> {
    removeLab(this.record);
    disown(this.id);
  }
}

/** Waits for all, even after one fails, so that nothing is still being made while the lab is removed. */
async function settle(work: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}

async function start(
  log: Log,
  furnish: (record: LabRecord) => Promise<unknown>,
  boot: (lab: Lab) => Promise<LabHost>[],
): Promise<Lab> {
  await prepareMachine(log);
  await locked('sweep', async () => sweep());
  const record = createRecord();
  own(record);
  const lab = new Lab(record, log);
  const folder = folderOf(record.id);
  try {
    record.groups.forEach(createGroup);
    await settle([createNetwork(record.namespace), writeSshConfig(folder), furnish(record)]);
    await settle([startResolver(record.namespace, folder), startServer(record.namespace, folder)]);
    await settle(boot(lab));
    return lab;
  } catch (error) {
    await lab.close();
    throw error;
  }
}

export function startLab({ hosts, log = quiet }: { hosts: Record<string, HostSpec>; log?: Log }): Promise<Lab> {
  return start(
    log,
    ({ id }) =>
      settle([createOperator(folderOf(id)), createRegistryKey(folderOf(id)), mkdir(join(folderOf(id), 'work'))]),
    (lab) => Object.entries(hosts).map(([name, spec]) => lab.addHost(name, spec)),
  );
}

/** Boots copies of a saved lab's hosts, at the addresses that they had. */
export async function startCopy(from: string, log: Log = quiet): Promise<Lab> {
  const saved = JSON.parse(await readFile(join(from, 'saved.json'), 'utf8')) as Saved;
  return start(
    log,
    (record) => copyOperator(from, saved, record),
    (lab) => Object.entries(saved.hosts).map(([name, spec]) => lab.addHost(name, spec, from)),
  );
}

/** Drives a lab that another process started. It stays up when this one exits. */
export function attachLab(id: string, log: Log = quiet): Lab {
  return new Lab(readRecord(id), log);
}
