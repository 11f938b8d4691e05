// Clusters that are installed once in a run. Each test file that wants one boots a copy of its disks.
import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { inject } from 'vitest';
import { locked } from '../../lab/cache.ts';
import { startCopy, startLab } from '../../lab/lab.ts';
import { openbao, releaseOf } from '../../lab/programs.ts';
import { Site } from './site.ts';

export const EVERYTHING = { configure: '.*', write: '.*', read: '.*' };
export const NAMES = ['node1', 'node2', 'node3'];
export const SERVER = { root: 'debian-13', stocked: true } as const;
export const WORKER = { ...SERVER, docker: true } as const;
export const WHOLE_STACK = { consul: {}, dns: {}, vault: {}, pki: {}, nomad: {}, rabbitmq: {} };
export const ORDERS = { orders: { login: 'certificate', permissions: { '/': EVERYTHING } } };

export const bothRoles = (names: string[]) => Object.fromEntries(names.map((name) => [name, ['server', 'worker']]));

/** OpenBao, and a Nomad from before workload identity. */
export const olderPrograms = async () => ({ vault: await openbao(), nomad: await releaseOf('nomad', '1.6.3') });

const CLUSTERS = {
  /** Without brokers, whose settings differ from one file to the next. */
  one: { names: ['node1'], sections: { ...WHOLE_STACK, rabbitmq: { nodes: 1 } }, apply: 'consul dns vault pki nomad' },
  three: { names: NAMES, sections: { ...WHOLE_STACK, rabbitmq: { applications: ORDERS } }, apply: '' },
};

async function install({ names, sections, apply }, into: string) {
  const hosts = Object.fromEntries(names.map((name) => [name, WORKER]));
  const lab = await startLab({ hosts });
  try {
    const site = new Site(lab, '.');
    await site.configure(bothRoles(names), sections);
    await site.run(`apply --yes --no-verify ${apply}`.trim());
    if (!apply) {
      await site.run('credentials orders');
      // So a copy's brokers start as new allocations, with no restart or failure behind them.
      await site.on(names[0], 'nomad job stop -detach rabbitmq');
      await Promise.all(names.map((name) => site.on(name, 'while [ -n "$(docker ps -aq)" ]; do sleep 0.3; done')));
    }
    await lab.save(hosts, into);
  } finally {
    await lab.close();
  }
}

/** A copy that has only just booted: its Vault is sealed and no broker runs until the first `apply`. */
export async function copyOf(name: keyof typeof CLUSTERS) {
  const folder = join(inject('runFolder'), name);
  await locked(`installed-${name}-${basename(inject('runFolder'))}`, async () => {
    if (existsSync(folder)) return;
    const partial = `${folder}.partial`;
    await rm(partial, { recursive: true, force: true });
    await mkdir(partial);
    await install(CLUSTERS[name], partial);
    await rename(partial, folder);
  });
  const lab = await startCopy(folder);
  const listens = 'for port in 8501 8200 4646; do until ss -Hltn sport = :$port | grep -q .; do sleep 0.3; done; done';
  await Promise.all(lab.hosts.map((host) => host.run(`timeout 120 sh -c '${listens}'`)));
  return lab;
}
