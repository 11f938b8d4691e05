// A live cluster of three, the faults that can befall one of its hosts, and what must hold after a mend.
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { attachLab, type LabHost, startLab } from '../../lab/lab.ts';
import type { LabPrograms } from '../../lab/programs.ts';
import { CONTAINER } from './brokers.ts';
import { bothRoles, copyOf, NAMES, ORDERS, WHOLE_STACK, WORKER } from './installed.ts';
import { drainQueue, fillQueue, startPublisher, watchForStrangers } from './pika.ts';
import { on } from './running.ts';
import { Site } from './site.ts';

const KEPT = 'twenty';
export const BROKER = '/var/lib/rabbitmq-data/mnesia';
export const KILL_BROKER = `docker kill ${CONTAINER}`;

/** `undo` is what no program could do. */
export interface Fault {
  cause(host: LabHost): Promise<unknown>;
  undo?(host: LabHost): Promise<unknown>;
}

const script = (text: string): Fault => ({ cause: (host) => on(host, text) });
export const spoil = (files: string) =>
  `for file in ${files}; do dd if=/dev/urandom of="$file" bs=4096 count=8 conv=notrunc; done`;
const whileStopped = (service: string, text: string) =>
  script(`systemctl stop ${service}\n${text}\nsystemctl start --no-block ${service}`);

/** Every lab host shares this machine's disk, so a folder is moved to a small one, which is then filled. */
function fill(service: string, folder: string): Fault {
  return {
    cause: (host) =>
      on(
        host,
        `systemctl stop ${service}; cp -a ${folder} /var/tmp/moved
        mount -t tmpfs -o size=$(($(du -sm --apparent-size ${folder} | cut -f1) + 8))m small ${folder}; cp -a /var/tmp/moved/. ${folder}
        rm -r /var/tmp/moved; cat /dev/zero >${folder}/filler || :; systemctl start --no-block ${service}`,
      ),
    undo: (host) =>
      on(
        host,
        `systemctl stop ${service}; rm ${folder}/filler; cp -a ${folder} /var/tmp/moved; umount ${folder}
        find ${folder} -mindepth 1 -delete; cp -a /var/tmp/moved/. ${folder}; rm -r /var/tmp/moved`,
      ),
  };
}

export const FAULTS: Record<string, Fault> = {
  reinstall: { cause: (host) => host.reinstall() },
  move: { cause: (host) => host.move() },
  'power off': { cause: async (host) => host.crash(), undo: (host) => host.start() },
  'cut off': { cause: (host) => host.isolate(), undo: (host) => host.rejoin() },
  'stop every service': script('systemctl stop nomad docker.socket docker vault consul'),
  'wipe Consul': whileStopped('consul', 'rm -r /var/lib/consul/*'),
  'wipe Vault': whileStopped('vault', 'rm -r /var/lib/vault/*'),
  'wipe Nomad': whileStopped('nomad', 'rm -r /var/lib/nomad/server /var/lib/nomad/client'),
  'wipe the broker': script(`${KILL_BROKER}; rm -r ${BROKER}`),
  'wipe the running broker': script(`rm -rf ${BROKER}`),
  "wipe Consul's raft": whileStopped('consul', 'rm -r /var/lib/consul/raft'),
  "wipe Consul's id": whileStopped('consul', 'rm /var/lib/consul/node-id'),
  "wipe Vault's raft": whileStopped('vault', 'rm -r /var/lib/vault/raft'),
  "wipe Nomad's client": whileStopped('nomad', 'rm -r /var/lib/nomad/client'),
  "wipe the broker's queues": script(`${KILL_BROKER}; rm -r ${BROKER}/*/quorum`),
  "wipe the broker's metadata": script(`${KILL_BROKER}; rm -rf ${BROKER}/*/coordination ${BROKER}/*/schema.DAT`),
  'corrupt Consul': whileStopped('consul', spoil('/var/lib/consul/raft/raft.db')),
  'corrupt Vault': whileStopped('vault', spoil('/var/lib/vault/vault.db')),
  'corrupt Nomad': whileStopped('nomad', spoil('/var/lib/nomad/server/raft/raft.db')),
  'corrupt the broker': script(`${KILL_BROKER}; ${spoil(`${BROKER}/*/quorum/*/*.wal`)}`),
  'hang the broker': script('pkill -STOP -x beam.smp'),
  "fill Consul's disk": fill('consul', '/var/lib/consul'),
  "fill Vault's disk": fill('vault', '/var/lib/vault'),
};

export class Cluster {
  site!: Site;
  /** Hosts without a role, and settings beyond the defaults, by section. */
  edges: string[] = [];
  sections: Record<string, object> = {};

  get lab() {
    return this.site.lab;
  }

  get login() {
    return join(this.site.folder, 'credentials/orders');
  }

  roles(names = NAMES) {
    return { ...bothRoles(names), ...Object.fromEntries(this.edges.map((name) => [name, []])) };
  }

  async configure(names = NAMES) {
    await this.site.configure(this.roles(names), {
      ...WHOLE_STACK,
      rabbitmq: { applications: ORDERS },
      ...this.sections,
    });
  }

  /** The result of a command, with its exit code. */
  async ask(line: string) {
    const { stdout, exitCode } = await this.site.start(`${line} --json`);
    return { ...JSON.parse(stdout), exitCode };
  }

  ctl(host: string, line: string) {
    return this.site.on(host, `docker exec ${CONTAINER} ${line}`);
  }

  /** Every cluster's own lists have each host once, at its present address, and each queue has a replica on each. */
  async expectWhole(names = NAMES) {
    const addresses = names.map((name) => this.lab.host(name).address).sort();
    const edges = this.edges.map((name) => this.lab.host(name).address);
    const lists = ['consul operator raft list-peers', 'consul members', 'vault operator raft list-peers'];
    for (const list of [
      ...lists,
      'nomad operator raft list-peers',
      'nomad server members',
      'nomad node status -verbose',
    ]) {
      const output = await this.site.on(names[0]!, list);
      const listed = output.match(/10(\.\d+){3}/g)?.filter((address) => !edges.includes(address));
      expect(listed?.sort(), `${list}\n${output}`).toEqual(addresses);
    }
    const nodes = names.map((name) => `rabbit@${name}.node.consul`).sort();
    const queues = JSON.parse(await this.ctl(names[0]!, 'rabbitmqctl list_queues name online --formatter json'));
    for (const { name, online } of queues.filter((queue) => [KEPT, 'numbers'].includes(queue.name)))
      expect(online.sort(), name).toEqual(nodes);
    expect(await this.site.run('plan --check')).toContain('Nothing to change.');
  }

  /** `status` comes to give this one cause for every outage. */
  async expectCause(id: string, words: RegExp) {
    const causes = async () => [
      ...new Set((await this.ask('status')).outages.map(({ cause }) => `${cause?.id} ${cause?.message}`)),
    ];
    await expect
      .poll(causes, { timeout: 120_000, interval: 2000 })
      .toEqual([expect.stringMatching(new RegExp(`^${id} .*${words.source}`, 's'))]);
  }

  /** Each of the three commands names a lost quorum within seconds, where a wait for a leader would take minutes. */
  async expectLost(...words: RegExp[]) {
    for (const line of ['apply --yes', 'status', 'verify']) {
      const start = Date.now();
      const said = await this.site.run(line, 1);
      for (const each of words) expect(said, line).toMatch(each);
      expect(Date.now() - start, line).toBeLessThan(45_000);
    }
  }

  /** Twenty messages that were in a queue before the work are there after it. */
  async keepingMessages(work: () => Promise<unknown>) {
    await drainQueue(this.lab, this.login, KEPT).catch(() => {});
    const messages = await fillQueue(this.lab, this.login, 20, KEPT);
    await work();
    expect(await drainQueue(this.lab, this.login, KEPT)).toEqual(messages);
  }

  /** So is all that a publisher had confirmed meanwhile, and no broker of another cluster took a client. */
  async underLoad(work: () => Promise<unknown>) {
    await this.keepingMessages(async () => {
      const publisher = await startPublisher(this.lab, this.login, NAMES);
      const strangers = await watchForStrangers(this.lab, this.login, KEPT);
      try {
        await work();
        await this.expectWhole();
        await publisher.expectNothingLost();
        expect(await strangers()).toEqual([]);
      } finally {
        await Promise.allSettled([publisher.stop(), strangers()]);
      }
      await drainQueue(this.lab, this.login);
    });
  }

  /** One apply mends the fault, and its checks pass. */
  suffer(fault: string, name: string, meanwhile?: () => Promise<unknown>) {
    return this.sufferAll({ [fault]: name }, meanwhile);
  }

  /** The same for several at once, each with its host. */
  sufferAll(faults: Record<string, string>, meanwhile: () => Promise<unknown> = async () => {}) {
    const all = Object.entries(faults).map(([fault, name]) => ({ ...FAULTS[fault]!, host: this.lab.host(name) }));
    return this.underLoad(async () => {
      await Promise.all(all.map(({ cause, host }) => cause(host)));
      await meanwhile();
      await Promise.all(all.map(({ undo, host }) => undo?.(host)));
      await this.site.run('apply --yes');
    });
  }
}

interface Wishes extends Partial<Pick<Cluster, 'edges' | 'sections'>> {
  programs?: () => Promise<Partial<LabPrograms>>;
  isFresh?: boolean;
}

/**
 * A copy of the run's cluster, unless it has other programs or must be fresh. A copy gets its `sections` before its brokers
 * start, so they cost no roll. WARREN_LAB_KEPT names a kept lab to use, and to leave up.
 */
export function useCluster({ programs, isFresh, ...more }: Wishes = {}) {
  const cluster = Object.assign(new Cluster(), more);
  const kept = process.env.WARREN_LAB_KEPT;
  const hosts = Object.fromEntries(NAMES.map((name) => [name, WORKER]));
  const start = () => (programs || isFresh ? startLab({ hosts }) : copyOf('three'));
  beforeAll(async () => {
    cluster.site = new Site(kept ? attachLab(kept) : await start(), '.');
    for (const name of kept ? [] : cluster.edges) await cluster.lab.addHost(name, { root: 'debian-13' });
    cluster.site.programs = (await programs?.()) ?? {};
    await cluster.configure();
    await cluster.site.run('apply --yes');
    await cluster.site.run('credentials orders');
  });
  afterAll(() => (kept ? undefined : cluster.lab?.close()));
  return cluster;
}
