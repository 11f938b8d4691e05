// The operator is far from the hosts: each round trip is late, and the uplink is narrow.
import { join } from 'node:path';
import { execa } from 'execa';
import { CACHE } from '../lab/cache.ts';
import type { Lab } from '../lab/lab.ts';
import type { Link, LinkSettings } from '../lab/link.ts';
import { labPrograms } from '../lab/programs.ts';
import { buildRelease, FIRST_RELEASE } from '../lab/release.ts';
import { labSections, writeConfig } from '../lab/stack.ts';
import { changed, FAR, THREE_HOSTS, unchanged, warrenctl, withLab, withLink } from './hosts.ts';
import { type Contender, race, type Rounds, saying, type Timing } from './measure.ts';
import { table, targetTable } from './tables.ts';

/** The size of one `gzip -1` copy of each file, together. */
async function packedSize(files: string[]): Promise<number> {
  const sizes = files.map(async (file) =>
    Number((await execa({ buffer: false })`gzip -1 -c ${file}`.pipe`wc -c`).stdout),
  );
  return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
}

interface Install {
  timing: Timing;
  bytes: number;
}

/** The whole stack on three new hosts. `then` goes on with that cluster. */
function install(
  settings: LinkSettings | undefined,
  commit?: string,
  then?: (lab: Lab) => Promise<unknown>,
): Promise<Install> {
  return withLab(Object.keys(THREE_HOSTS), { root: 'debian-13' }, async (lab) => {
    await writeConfig(lab, THREE_HOSTS, await labSections());
    const own = warrenctl(lab, 'apply --yes', changed);
    const program = commit && (await buildRelease(commit, join(lab.directory, 'release')));
    const options = { cwd: lab.directory, env: { XDG_CACHE_HOME: join(CACHE, 'xdg') } };
    const apply: Contender = program
      ? { ...own, run: () => lab.exec(process.execPath, [program, 'apply', '--yes'], options) }
      : own;
    const measure = async (link?: Link): Promise<Install> => ({
      timing: (await race(1, { apply })).apply,
      bytes: (await link?.sent()) ?? 0,
    });
    const result = await (settings ? withLink(lab, settings, measure) : measure());
    await then?.(lab);
    return result;
  });
}

/** What a delay adds to a command's time, in round trips. The processor's share is the same with and without it. */
async function roundTrips(lab: Lab, rounds: number): Promise<Record<'login' | 'plan' | 'status' | 'verify', number>> {
  const field = {
    login: {
      name: 'One login',
      run: () => lab.exec('ssh', ['-F', lab.sshConfig, 'node1', 'true'], { stdin: 'ignore' }),
    },
    plan: warrenctl(lab, 'plan', unchanged),
    status: warrenctl(lab, 'status', saying(/leader/)),
    verify: warrenctl(lab, 'verify', saying(/checks passed/)),
  };
  const [near, far] = [
    await withLink(lab, { ...FAR, milliseconds: 0 }, () => race(rounds, field)),
    await withLink(lab, FAR, () => race(rounds, field)),
  ];
  const added = (key: keyof typeof field): number => ((far[key].median - near[key].median) * 1000) / FAR.milliseconds;
  return { login: added('login'), plan: added('plan'), status: added('status'), verify: added('verify') };
}

export async function far({ rounds }: Rounds): Promise<string[]> {
  const { consul, vault, nomad } = await labPrograms();
  const copy = await packedSize([consul.path, vault.path, ...(nomad ? [nomad.path] : [])]);
  const trips = { login: 0, plan: 0, status: 0, verify: 0 };
  const [oldNear, near] = [await install(undefined, FIRST_RELEASE), await install(undefined)];
  const oldFar = await install(FAR, FIRST_RELEASE);
  const now = await install(FAR, undefined, async (lab) => Object.assign(trips, await roundTrips(lab, rounds)));
  const row = (name: string, close: Install, away: Install): string[] => [
    name,
    `${close.timing.median.toFixed(0)} s`,
    `${away.timing.median.toFixed(0)} s`,
    `${(away.bytes / 1e6).toFixed(0)} MB`,
  ];
  return [
    table(
      ['First `apply`', 'No delay', 'Far away', 'Sent'],
      [row(FIRST_RELEASE, oldNear, oldFar), row('This commit', near, now)],
    ),
    table(
      ['Nothing to change', 'Round trips waited for'],
      Object.entries(trips).map(([name, count]) => [
        name === 'login' ? 'One SSH login' : `\`${name}\``,
        count.toFixed(1),
      ]),
    ),
    targetTable([
      { what: 'Bytes sent over one `gzip -1` copy of the programs', value: now.bytes / copy, most: 1.2 },
      {
        what: `First \`apply\`, far away: ${FIRST_RELEASE} over this commit`,
        value: oldFar.timing.median / now.timing.median,
        least: 1.5,
      },
      {
        what: `First \`apply\`, no delay: ${FIRST_RELEASE} over this commit`,
        value: oldNear.timing.median / near.timing.median,
        least: 1.5,
      },
      { what: 'Round trips: `plan` over one login', value: trips.plan / trips.login, most: 2 },
      { what: 'Round trips: `status` over one login', value: trips.status / trips.login, most: 2 },
      { what: 'Round trips: `verify` over one login', value: trips.verify / trips.login, most: 4 },
    ]),
  ];
}
