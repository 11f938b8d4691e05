// What the parts that use a lab have in common.
import { readFile, writeFile } from 'node:fs/promises';
import { type HostSpec, type Lab, type LabHost, startLab } from '../lab/lab.ts';
import { type Link, type LinkSettings, openLink } from '../lab/link.ts';
import { QUICK_LOGIN } from '../lab/seed.ts';
import type { Role } from '../src/project/schema.ts';
import { type Contender, log, saying, succeeded } from './measure.ts';

export const THREE_HOSTS: Record<string, Role[]> = {
  node1: ['server', 'worker'],
  node2: ['server', 'worker'],
  node3: ['server', 'worker'],
};
export const FOUR_HOSTS: Record<string, Role[]> = { ...THREE_HOSTS, edge1: [] };

export const unchanged = saying(/^Nothing to change/);
export const changed = saying(/^Made \d+ changes?/);

export async function withLab<T>(names: string[], spec: HostSpec, work: (lab: Lab) => Promise<T>): Promise<T> {
  log(`Starting ${names.length} hosts`);
  const lab = await startLab({ hosts: {}, log });
  try {
    // A login is timed as OpenSSH's defaults make it.
    await writeFile(lab.sshConfig, (await readFile(lab.sshConfig, 'utf8')).replace(`${QUICK_LOGIN}\n`, ''));
    // A few at a time, so that none waits out its deadline for a processor.
    for (let first = 0; first < names.length; first += 5) {
      await Promise.all(names.slice(first, first + 5).map((name) => lab.addHost(name, spec)));
    }
    return await work(lab);
  } finally {
    await lab.close();
  }
}

export const FAR: LinkSettings = { milliseconds: 200, megabits: 100 };

export async function withLink<T>(lab: Lab, settings: LinkSettings, work: (link: Link) => Promise<T>): Promise<T> {
  const link = await openLink(lab, settings);
  try {
    return await work(link);
  } finally {
    await link.close();
  }
}

/** Runs a script as root on a host, without SSH, and gives its output. */
export async function on(host: LabHost, script: string): Promise<string> {
  const result = await host.run(`set -e\n${script}`);
  return succeeded(`A script on ${host.name}`, { ...result, failed: result.exitCode !== 0 }).stdout;
}

export function warrenctl(lab: Lab, line: string, after?: Contender['after']): Contender {
  return { name: `\`warrenctl ${line}\``, run: () => lab.warrenctl(line.split(' ')), after };
}

/** The least that a tool written for Node could take: start, then log in to every host at once and become root. */
export function floor(lab: Lab): Contender {
  const script = `node=$1; config=$2; shift 2; "$node" -e 0
    for host; do ssh -F "$config" "$host" sudo -n true & logins="$logins $!"; done
    for login in $logins; do wait "$login" || exit; done`;
  const names = lab.hosts.map(({ name }) => name);
  return {
    name: 'The floor',
    run: () => lab.exec('sh', ['-c', script, 'sh', process.execPath, lab.sshConfig, ...names], { stdin: 'ignore' }),
  };
}
