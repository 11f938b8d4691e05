import { createReadStream, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa, type Options } from 'execa';
import { Failure } from '../src/errors.ts';
import { startDetached, waitFor } from './background.ts';
import { createGroup, groupsOf, processesIn, removeGroups, unlessGone } from './cgroups.ts';
import { addressesOf, MOST_HOSTS } from './network.ts';
import { folderOf, type LabRecord } from './record.ts';

export interface Outcome {
  stdout: string;
  stderr: string;
  exitCode: number | undefined;
}

const ENVIRONMENT = {
  PATH: '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  HOME: '/root',
  CHECKPOINT_DISABLE: '1',
};

// Joining init's groups puts a daemon that the command leaves behind where the host's own would be.
const JOIN_GROUPS = 'while [ "$1" != -- ]; do echo $$ >"$1/cgroup.procs"; shift; done; shift; exec "$@"';

const IS_UP = `
  ip -4 route | grep -q '^default' && grep -q '^nameserver' /etc/resolv.conf &&
    grep -q ':0016 0*:0000 0A' /proc/net/tcp /proc/net/tcp6 && [ ! -e /run/nologin ]`;

const POWER_OFF = 'if [ -d /run/systemd/system ]; then systemctl poweroff --no-block; else poweroff; fi';

/** The ids of a process, from this machine's namespace inwards. */
function idsOf(pid: number): string[] {
  const status = unlessGone(() => readFileSync(`/proc/${pid}/status`, 'utf8'), '');
  return /^NSpid:\t(.*)$/m.exec(status)?.[1]?.split('\t') ?? [];
}

/** One host of a lab. It keeps no state, so any process can make one for a host that is there. */
export class LabHost {
  readonly name: string;
  readonly address6: string;
  readonly folder: string;
  private readonly index: number;
  private readonly link: string;
  private readonly namespace: string;
  private readonly groups: string[];

  constructor(lab: LabRecord, name: string) {
    this.index = lab.hosts.indexOf(name);
    ({ address6: this.address6, link: this.link } = addressesOf(this.index));
    this.name = name;
    this.folder = join(folderOf(lab.id), 'hosts', name);
    this.namespace = lab.namespace;
    this.groups = lab.groups.map((group) => join(group, this.link));
  }

  get address(): string {
    const settings = unlessGone(() => readFileSync(join(this.folder, 'seed/host.env'), 'utf8'), '');
    return /^ADDRESS='?([\d.]+)/m.exec(settings)?.[1] ?? addressesOf(this.index).address;
  }

  /** Runs a shell script as root, without SSH. A script that fails does not throw. */
  async run(script: string, options: Options = {}): Promise<Outcome> {
    const init = this.init();
    if (init === undefined) throw new Failure(`${this.name} is not running.`);
    return this.runBeside(init, script, options);
  }

  private async runBeside(init: number, script: string, options: Options = {}): Promise<Outcome> {
    const enter = ['nsenter', `--target=${init}`, '--all', '--root', '--wd', '/bin/sh', '-c', script];
    const { stdout, stderr, exitCode } = await execa(
      'sh',
      ['-c', JOIN_GROUPS, 'sh', ...groupsOf(init), '--', ...enter],
      {
        reject: false,
        extendEnv: false,
        ...(options.input === undefined && { stdin: 'ignore' }),
        ...options,
        env: { ...ENVIRONMENT, ...options.env },
      },
    );
    return { stdout: String(stdout ?? ''), stderr: String(stderr ?? ''), exitCode };
  }

  /** Copies a file of this machine into the host, with its mode. */
  async copyIn(local: string, remote: string): Promise<void> {
    const env = { FILE: remote, MODE: (statSync(local).mode & 0o777).toString(8) };
    const script = 'mkdir -p "$(dirname "$FILE")" && cat >"$FILE" && chmod "$MODE" "$FILE"';
    const { exitCode, stderr } = await this.run(script, { env, input: createReadStream(local) });
    if (exitCode !== 0) throw new Failure(`Could not copy ${local} to ${this.name}: ${stderr}`);
  }

  /** Boots the host, and waits for its address and sshd. */
  async start(): Promise<void> {
    if (this.init() !== undefined) return;
    this.groups.forEach(createGroup);
    const consoleFile = join(this.folder, 'console.log');
    const ended = startDetached('sh', [join(import.meta.dirname, 'boot.sh'), this.folder, ...this.groups], consoleFile);
    await waitFor(`${this.name} to boot (see ${consoleFile})`, async () => {
      if (ended()) throw new Failure(`${this.name} did not boot:\n${readFileSync(consoleFile, 'utf8').slice(-2000)}`);
      // Until the first process has become init, it may be anywhere between this machine's root and the host's.
      const init = this.init();
      if (!init || !/^(systemd|init)$/m.test(unlessGone(() => readFileSync(`/proc/${init}/comm`, 'utf8'), ''))) {
        return false;
      }
      // A second search could miss it, since systemd moves itself to a new group as it starts.
      return (await this.runBeside(init, IS_UP)).exitCode === 0;
    });
  }

  /** Shuts the host down in good order. Its disk stays. */
  async stop(): Promise<void> {
    if (this.init() !== undefined) await this.run(POWER_OFF);
    await waitFor(`${this.name} to power off`, () => processesIn(this.groups).length === 0, 240);
    removeGroups(this.groups);
  }

  /** Cuts the power: every process dies at once. Its disk stays. */
  crash(): void {
    removeGroups(this.groups);
  }

  async reboot(): Promise<void> {
    await this.stop();
    await this.start();
  }

  /** Cuts the power, and boots with a bare disk. The name, the address and the SSH host key stay. */
  async reinstall(): Promise<void> {
    this.crash();
    for (const disk of ['upper', 'docker']) rmSync(join(this.folder, disk), { recursive: true, force: true });
    await this.start();
  }

  /** Cuts the power, and boots with another IPv4 address from DHCP, or with its first one again. SSH follows it. */
  async move(): Promise<void> {
    this.crash();
    const [home, away] = [addressesOf(this.index), addressesOf(MOST_HOSTS - 1 - this.index)];
    const [from, to] = this.address === home.address ? [home, away] : [away, home];
    for (const path of ['seed/host.env', '../../ssh_config', '../../known_hosts']) {
      const file = join(this.folder, path);
      const text = readFileSync(file, 'utf8').replace(from.mac, to.mac);
      writeFileSync(file, text.replace(new RegExp(`${from.address.replaceAll('.', '\\.')}\\b`), to.address));
    }
    await this.start();
  }

  /** Pulls the host's cable. `run` still works. */
  async isolate(): Promise<void> {
    await execa`ip -netns ${this.namespace} link set ${this.link} down`;
  }

  async rejoin(): Promise<void> {
    await execa`ip -netns ${this.namespace} link set ${this.link} up`;
    await waitFor(`${this.name} to get its address back`, async () => (await this.run(IS_UP)).exitCode === 0);
  }

  /** This machine's id for the host's first process, if the host is running. */
  private init(): number | undefined {
    const depth = idsOf(process.pid).length + 1;
    return processesIn(this.groups.slice(0, 1)).find((pid) => {
      const ids = idsOf(pid);
      return ids.length === depth && ids.at(-1) === '1';
    });
  }
}
