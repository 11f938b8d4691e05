// Python's pika, as the client that is not ours.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { waitFor } from '../../lab/background.ts';
import { cached } from '../../lab/cache.ts';
import type { Lab } from '../../lab/lab.ts';
import { succeeds } from './running.ts';

const PIKA = 'pika==1.5.2 --hash=sha256:5957406437e5d8d25ff4d214b155bbb2d619e8ba203becbd3f1a842226f4d6d0';
const CLIENT = join(import.meta.dirname, 'rabbitmq-client.py');
const QUEUE = 'numbers';

export async function python() {
  const folder = await cached({ name: 'pika', inputs: PIKA, log: console.log }, async (partial) => {
    const run = execa({ cwd: partial });
    await writeFile(join(partial, 'requirements.txt'), PIKA);
    // Debian's Python cannot put pip into a venv without a further package.
    await run`python3 -m venv --without-pip .`;
    const site = await run`bin/python -c ${'import site; print(site.getsitepackages()[0])'}`;
    await run`pip3 install --no-deps --only-binary=:all: --require-hashes -r requirements.txt --target ${site.stdout}`;
  });
  return join(folder, 'bin/python');
}

/** `received hello`, or `refused` and why. An empty virtual host stands for the URL's. */
export async function tryPika(lab: Lab, folder: string, virtualHost = '', queue = 'orders.new', host = lab.hosts[0]!) {
  const args = [CLIENT, 'try', folder, virtualHost, queue, host.address];
  const { stdout, stderr } = await lab.exec(await python(), args, { cwd: lab.directory, timeout: 60_000 });
  return stdout || stderr;
}

/** Puts the numbers from 0 into a quorum queue, with confirms, and gives them. */
export async function fillQueue(lab: Lab, folder: string, count: number, queue = QUEUE) {
  const args = [CLIENT, 'fill', folder, queue, String(count), lab.hosts[0]!.address];
  await succeeds(lab.exec(await python(), args, { cwd: lab.directory, timeout: 120_000 }));
  return Array.from({ length: count }, (_, number) => String(number));
}

/** Takes every message out of that queue. */
export async function drainQueue(lab: Lab, folder: string, queue = QUEUE) {
  const args = [CLIENT, 'drain', folder, queue, lab.hosts[0]!.address];
  const stdout = await succeeds(lab.exec(await python(), args, { cwd: lab.directory, timeout: 120_000 }));
  return stdout.split('\n').filter((line) => !line.startsWith('end '));
}

/** Tries every host's broker again and again. The result stops that, and gives those that were of another cluster. */
export async function watchForStrangers(lab: Lab, folder: string, queue: string) {
  const addresses = lab.hosts.map(({ address }) => address);
  const child = lab.exec(await python(), ['-u', CLIENT, 'watch', folder, queue, ...addresses], { cwd: lab.directory });
  return async () => {
    child.kill();
    const lines = (await child).stdout.split('\n');
    expect(lines.filter((line) => line.startsWith('known'))).not.toEqual([]);
    return lines.filter((line) => line.startsWith('stranger'));
  };
}

/** Publishes numbers with confirms to a quorum queue until it is stopped. It tries the hosts in this order. */
export async function startPublisher(lab: Lab, folder: string, hosts: string[]) {
  const [program, addresses] = [await python(), hosts.map((name) => lab.host(name).address)];
  const child = lab.exec(program, [CLIENT, 'publish', folder, QUEUE, ...addresses], { cwd: lab.directory });
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const said = (word) => [...output.matchAll(new RegExp(`^${word} (.*)\n`, 'gm'))].map(([, rest]) => rest!);
  const received = new Set<string>();

  async function goesOn() {
    const before = said('confirmed').length;
    await waitFor('a new confirmation', () => said('confirmed').length > before + 2, 180).catch((error) => {
      throw new Error(`${error.message}\n${output.slice(-1500)}`);
    });
  }

  await goesOn();
  return {
    goesOn,
    connections: () => said('connected'),
    confirmed: () => said('confirmed').length,
    async expectNothingLost() {
      await goesOn();
      const confirmed = said('confirmed');
      for (const number of await drainQueue(lab, folder)) received.add(number);
      expect(confirmed.filter((number) => !received.has(number))).toEqual([]);
    },
    async stop() {
      child.kill();
      await child;
    },
  };
}
