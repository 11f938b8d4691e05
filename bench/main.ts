// npm run bench -- --help. docs/benchmark.md gives the method.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { join } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { reportFailure } from '../src/cli/failure.ts';
import { Failure } from '../src/errors.ts';
import { packageRoot } from '../src/package.ts';
import { commands } from './commands.ts';
import { compare, compareFar } from './compare.ts';
import { far } from './far.ts';
import { fleet } from './fleet.ts';
import { log, type Rounds } from './measure.ts';
import { render, start } from './offline.ts';
import { operations } from './operations.ts';
import { roll } from './roll.ts';
import { throughput } from './throughput.ts';

/** Each gives paragraphs of Markdown. */
const PARTS = { start, render, compare, 'compare-far': compareFar, commands, operations, throughput, far, fleet, roll };
const PAGE = join(packageRoot, 'docs/benchmark.md');

type Part = keyof typeof PARTS;

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It should be a whole number above 0.');
  return Number(text);
}

function machine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `Measured on ${availableParallelism()} cores (${cpus()[0]?.model.trim()}) and ${memory}, with Node ${process.versions.node}.`;
}

/** Replaces what stands between a part's two marks. */
function record(part: Part, text: string): void {
  const [opening, closing] = [`<!-- ${part} -->`, `<!-- /${part} -->`];
  const page = readFileSync(PAGE, 'utf8');
  const [from, to] = [page.indexOf(opening), page.indexOf(closing)];
  if (from < 0 || to < from) throw new Failure(`${PAGE} lacks the marks ${opening} and ${closing}.`);
  writeFileSync(PAGE, `${page.slice(0, from)}${opening}\n\n${text}\n\n${page.slice(to)}`);
}

async function measure(named: Part[], options: Rounds & { write?: boolean }): Promise<void> {
  const [load = 0] = loadavg();
  if (load > availableParallelism() / 2) log(`The machine is busy (load ${load.toFixed(1)}), so expect noise.`);
  // Reading these certificates more than doubles Node's own start, which would flatter every ratio to it.
  delete process.env.NODE_EXTRA_CA_CERTS;
  for (const part of named.length > 0 ? named : (Object.keys(PARTS) as Part[])) {
    const began = Date.now();
    const text = [...(await PARTS[part](options)), machine()].join('\n\n');
    console.log(`## ${part}\n\n${text}\n`);
    if (options.write) record(part, text);
    log(`${part} took ${Math.round((Date.now() - began) / 1000)} s`);
  }
}

await new Command('npm run bench --')
  .addArgument(new Argument('[part...]', 'what to measure; all by default').choices(Object.keys(PARTS)))
  .option('--rounds <count>', 'rounds of each run that changes nothing', count, 3)
  .option('--first-rounds <count>', 'rounds of each first run', count, 3)
  .option('--write', 'put the tables into docs/benchmark.md too')
  .action(measure)
  .parseAsync()
  .catch((error: unknown) => (process.exitCode = reportFailure(error, false)));
