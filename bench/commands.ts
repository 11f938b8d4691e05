// Every command that leaves the hosts as they are, on a small cluster and on a large one.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Lab } from '../lab/lab.ts';
import { writeConfig } from '../lab/stack.ts';
import { type Command, COMMANDS, WITH_PASSPHRASE } from './command-list.ts';
import { floorOf } from './floors.ts';
import { changed, THREE_HOSTS, warrenctl, withLab } from './hosts.ts';
import { type Contender, once, race, type Rounds } from './measure.ts';
import { LARGE, sectionsOf, type Size, SMALL } from './sizes.ts';
import { seconds, table, targetTable } from './tables.ts';

const PASSPHRASE = { WARREN_PASSPHRASE: 'made up for the benchmark' };
const NOTE_PEAK = "process.on('exit', () => require('fs').writeFileSync('peak', `${process.resourceUsage().maxRSS}`));";

interface Row {
  line: string;
  command: number;
  api?: number;
  floor: number;
  megabytes: number;
}

async function timeCommand(lab: Lab, size: Size, rounds: number, { line, call, floor, writes }: Command): Promise<Row> {
  const path = (name: string): string => join(lab.directory, name);
  const before = async (): Promise<unknown> => writes && rmSync(path(writes), { recursive: true, force: true });
  const secrets = line === WITH_PASSPHRASE && PASSPHRASE;
  let megabytes = 0;
  writeFileSync(path('peak.cjs'), NOTE_PEAK);
  const command: Contender = {
    name: line,
    before,
    run: () => lab.warrenctl(line.split(' '), { env: { ...secrets, NODE_OPTIONS: '--require ./peak.cjs' } }),
    after: () => (megabytes = Math.max(megabytes, (Number(readFileSync(path('peak'), 'utf8')) * 1024) / 1e6)),
  };
  const script = ['--import', import.meta.resolve('tsx'), join(import.meta.dirname, 'call.ts'), line];
  const api: Contender = {
    name: `${line}, through the API`,
    before,
    run: () => lab.exec(process.execPath, script, { cwd: lab.directory, env: { ...secrets } }),
    timesItself: true,
  };
  const timings = await race(rounds, { command, floor: floorOf(lab, floor, size) });
  const own = call && (await race(rounds, { api })).api.median;
  return { line, command: timings.command.median, api: own, floor: timings.floor.median, megabytes };
}

async function timeAll(lab: Lab, size: Size, rounds: number): Promise<Row[]> {
  const rows: Row[] = [];
  for (const command of COMMANDS) rows.push(await timeCommand(lab, size, rounds, command));
  return rows;
}

/** Gives the seconds of the apply. */
async function growTo(lab: Lab, size: Size, line = 'apply --yes'): Promise<number> {
  await writeConfig(lab, THREE_HOSTS, await sectionsOf(size));
  return once(warrenctl(lab, line, changed));
}

function onSmallCluster<T>(work: (lab: Lab) => Promise<T>): Promise<T> {
  return withLab(Object.keys(THREE_HOSTS), { root: 'debian-13', stocked: true, docker: true }, async (lab) => {
    await growTo(lab, SMALL);
    return work(lab);
  });
}

function cells({ command, api, floor, megabytes }: Row): string[] {
  return [seconds(command), api === undefined ? '' : seconds(api), seconds(floor), megabytes.toFixed(0)];
}

export async function commands({ rounds }: Rounds): Promise<string[]> {
  const [small, imported] = await onSmallCluster(async (lab) => [
    await timeAll(lab, SMALL, rounds),
    await once(floorOf(lab, 'import', LARGE)),
  ]);
  const [declared, granted, large] = await onSmallCluster(async (lab) => [
    await growTo(lab, { ...SMALL, queues: LARGE.queues }, 'apply --yes --no-verify'),
    await growTo(lab, LARGE, 'apply --yes --no-verify'),
    await timeAll(lab, LARGE, rounds),
  ]);
  const timeOf = (rows: Row[], line: string): number => rows.find((row) => row.line === line)?.command ?? Number.NaN;
  const growth = (line: string, most: number): Parameters<typeof targetTable>[0][number] => ({
    what: `\`${line}\`: large over small`,
    value: timeOf(large, line) / timeOf(small, line),
    most,
  });
  const peak = (withPassphrase: boolean): number =>
    Math.max(...large.filter(({ line }) => (line === WITH_PASSPHRASE) === withPassphrase).map((row) => row.megabytes));
  return [
    table(
      [`Seconds, median of ${rounds}`, 'Small', 'API', 'Floor', 'MB', 'Large', 'API', 'Floor', 'MB'],
      small.map((row, index) => [
        `\`${row.line.replace(/ --(yes|(out|platform) \S+| true)| age1\w+/g, '')}\``,
        ...cells(row),
        ...cells(large[index] ?? row),
      ]),
    ),
    `Declaring the large cluster's queues and bindings took ${seconds(declared)} s, and RabbitMQ's import of the same ${seconds(imported)} s. Its applications and jobs took ${seconds(granted)} s.`,
    targetTable([
      { what: "Declaring the queues: warrenctl over RabbitMQ's import", value: declared / imported, most: 1 },
      growth('status', 2),
      growth('plan', 2),
      growth('verify', 3),
      { what: 'Peak memory on the large cluster', value: peak(false), unit: ' MB', most: 200 },
      { what: 'The same with a passphrase', value: peak(true), unit: ' MB', most: 200 },
    ]),
  ];
}
