// The commands that restart or rebuild, on three hosts. The last release does the same on hosts of its own.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CACHE } from '../lab/cache.ts';
import type { Lab } from '../lab/lab.ts';
import { buildRelease, SECOND_RELEASE } from '../lab/release.ts';
import { writeConfig } from '../lab/stack.ts';
import { packageRoot } from '../src/package.ts';
import { on, THREE_HOSTS, withLab } from './hosts.ts';
import { once } from './measure.ts';
import { sectionsOf, SMALL } from './sizes.ts';
import { table, targetTable } from './tables.ts';

interface Operation {
  name: string;
  line: string;
  /** The hosts that are made bare first. */
  reinstalls?: string[];
  /** How often, one after another, a broker has to restart and a host to boot. */
  restarts: number;
  boots?: number;
}

const COMPARED: Operation[] = [
  // All that the last release could rotate.
  {
    name: '`rotate`, all but the root CA',
    line: 'rotate tokens gossip agents-ca intermediate-ca unseal-keys',
    restarts: 3,
  },
  { name: '`reboot`', line: 'reboot', restarts: 3, boots: 3 },
  { name: '`apply` on a reinstalled host', line: 'apply', reinstalls: ['node2'], restarts: 1 },
  { name: '`recover` from one host', line: 'recover', reinstalls: ['node1', 'node2'], restarts: 2 },
];

const OTHERS: Operation[] = [
  { name: '`rotate root-ca`', line: 'rotate root-ca', restarts: 6 },
  { name: '`restart rabbitmq`', line: 'restart rabbitmq', restarts: 3 },
  { name: '`restore`', line: 'restore saved', reinstalls: Object.keys(THREE_HOSTS), restarts: 1 },
  { name: '`remove`', line: 'remove node3', restarts: 0 },
];

/** Nomad answers once the task has stopped. Docker's own restart would count as a failure, which Nomad delays. */
const RESTART_BROKER = `export NOMAD_ADDR=https://127.0.0.1:4646 NOMAD_CACERT=/etc/nomad.d/tls/ca.pem
  export NOMAD_CLIENT_CERT=/etc/nomad.d/tls/cert.pem NOMAD_CLIENT_KEY=/etc/nomad.d/tls/key.pem
  nomad alloc restart "$(docker ps --format '{{.Names}}' --filter name=^rabbitmq- | cut -d- -f2-)"
  until ss -Hltn | grep -q :5671; do sleep 0.05; done`;

async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** A broker's own stop and start, until it takes clients. The cluster then gets time to settle. */
async function restartFloor(lab: Lab): Promise<number> {
  const { values } = JSON.parse(readFileSync(join(lab.directory, '.warren/state.json'), 'utf8'));
  const script = `export NOMAD_TOKEN=${values['nomad/management-token']}\n${RESTART_BROKER}`;
  const seconds = await secondsOf(() => on(lab.host('node1'), script));
  await sleep(15_000);
  return seconds;
}

function withCluster<T>(commit: string | undefined, work: (lab: Lab, program: string) => Promise<T>): Promise<T> {
  return withLab(Object.keys(THREE_HOSTS), { root: 'debian-13', stocked: true, docker: true }, async (lab) => {
    const own = join(packageRoot, 'bin/warrenctl.js');
    const program = commit ? await buildRelease(commit, join(lab.directory, 'release')) : own;
    // The last release has no jobs, no access and no lasting passwords.
    const { jobs: _, access: __, ...sections } = await sectionsOf(SMALL);
    await writeConfig(lab, THREE_HOSTS, sections);
    await time(lab, program, 'apply --yes');
    return work(lab, program);
  });
}

function time(lab: Lab, program: string, line: string): Promise<number> {
  const secrets = /^(backup|restore)/.test(line) && { WARREN_PASSPHRASE: 'made up for the benchmark' };
  const options = { cwd: lab.directory, env: { XDG_CACHE_HOME: join(CACHE, 'xdg'), ...secrets } };
  return once({ name: line, run: () => lab.exec(process.execPath, [program, ...line.split(' ')], options) });
}

async function timeEach(lab: Lab, program: string, operations: Operation[]): Promise<number[]> {
  const taken: number[] = [];
  for (const { line, reinstalls = [] } of operations) {
    if (line.startsWith('restore')) await time(lab, program, 'backup --out saved');
    await Promise.all(reinstalls.map((name) => lab.host(name).reinstall()));
    // A real reinstall takes minutes, in which the others notice that the host is gone. Nomad's gossip needs most of one.
    if (reinstalls.length > 0 && !line.startsWith('restore')) await sleep(60_000);
    taken.push(await time(lab, program, `${line} --yes`));
  }
  return taken;
}

export async function operations(): Promise<string[]> {
  const all = [...COMPARED, ...OTHERS];
  const [restart, now, boot] = await withCluster(undefined, async (lab, program) => [
    await restartFloor(lab),
    await timeEach(lab, program, all),
    await secondsOf(() => lab.host('node1').reboot()),
  ]);
  const before = await withCluster(SECOND_RELEASE, (lab, program) => timeEach(lab, program, COMPARED));
  const figure = (seconds = 0): string => (seconds > 0 ? `${seconds.toFixed(0)} s` : '');
  const rows = all.map(({ name, restarts, boots = 0 }, index) => [
    name,
    ...[now[index], restarts * restart + boots * boot, before[index]].map(figure),
  ]);
  const targets = COMPARED.map(({ name }, index) => ({
    what: `${name}: ${SECOND_RELEASE} over this commit`,
    value: (before[index] ?? 0) / (now[index] ?? 0),
    least: 2,
  }));
  return [table(['One run', 'This commit', 'Floor', SECOND_RELEASE], rows), targetTable(targets)];
}
