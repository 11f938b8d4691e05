// A stream of DNS queries and Vault reads, which some work must not interrupt.
import { join } from 'node:path';
import { expect } from 'vitest';
import { packageRoot } from '../../src/package.ts';
import type { Site } from './site.ts';

/** A leader's restart costs an election, on a machine that may be busy. */
const LONGEST_PAUSE_SECONDS = 30;
const QUERIES = `touch /run/asking
while [ -e /run/asking ]; do
  if getent hosts consul.service.consul >/dev/null; then echo "$(date +%s) 1"; else echo "$(date +%s) 0"; fi
  sleep 0.3
done`;

/** The longest time without a success, among samples of a time and a count. */
function longestPause(samples: number[][]) {
  const times = samples.filter(([, up], index) => up || index % (samples.length - 1) === 0).map(([time]) => time!);
  return Math.max(...times.slice(1).map((time, index) => time - times[index]!));
}

/** `asker` is a host that stays up. */
export async function withoutOutage(site: Site, { servers, asker, programs = ['consul', 'vault', 'nomad'] }, work) {
  const addresses = servers.map((name) => site.lab.host(name).address);
  const script = ['--import', 'tsx', 'test/support/load.ts', join(site.stateFolder, 'state.json'), ...addresses];
  const load = site.lab.exec(process.execPath, script, { cwd: packageRoot });
  const queries = site.lab.host(asker).run(QUERIES);
  try {
    await work();
  } finally {
    load.stdin!.end();
    await site.on(asker, 'rm /run/asking');
  }
  const seen = JSON.parse(String((await load).stdout));
  const answers = (await queries).stdout.split('\n').map((line) => line.split(' ').map(Number));
  console.log(`Longest pause: DNS ${longestPause(answers)} s, Vault ${longestPause(seen.reads).toFixed(1)} s`);
  for (const program of programs)
    expect(Math.min(...seen[program].map(([, up]) => up)), `${program} servers up`).toBeGreaterThanOrEqual(2);
  expect(longestPause(answers)).toBeLessThan(LONGEST_PAUSE_SECONDS);
  expect(longestPause(seen.reads)).toBeLessThan(LONGEST_PAUSE_SECONDS);
}
