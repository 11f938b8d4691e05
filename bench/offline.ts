// The parts that need no lab.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { parse, stringify } from 'yaml';
import { packageRoot } from '../src/package.ts';
import { type Contender, type Finished, race, type Rounds, saying, succeeded } from './measure.ts';
import { targetTable, timingTable } from './tables.ts';

const BINARY = join(packageRoot, 'bin/warrenctl.js');
const PRINT_PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

function node(...args: string[]): Promise<Finished> {
  return execa(process.execPath, args, { reject: false });
}

export async function start({ rounds }: Rounds): Promise<string[]> {
  // A run this short is noisy, and cheap to repeat.
  const many = rounds * 10;
  const timings = await race(many, {
    bare: { name: '`node -e 0`', run: () => node('-e', '0') },
    help: { name: '`warrenctl --help`', run: () => node(BINARY, '--help'), after: saying(/^Usage/) },
  });
  return [
    timingTable('Command', many, timings),
    targetTable([{ what: '`--help` over bare Node', value: timings.help.median / timings.bare.median, most: 1.5 }]),
  ];
}

/** The example cluster, grown to `count` hosts on the example's platforms. The added ones are workers, where Nomad runs. */
function grownCluster(count: number): string {
  const config = parse(readFileSync(join(packageRoot, 'examples/cluster.yaml'), 'utf8'));
  const platforms = Object.values<{ platform: string }>(config.hosts).map(({ platform }) => platform);
  for (let index = platforms.length; index < count; index++) {
    const address = `198.18.${index >> 7}.${(index % 128) + 1}`;
    const platform = platforms[index % platforms.length];
    config.hosts[`worker${index}`] = { address, platform, roles: platform?.startsWith('alpine') ? [] : ['worker'] };
  }
  return stringify(config);
}

export async function render({ rounds }: Rounds): Promise<string[]> {
  const folder = mkdtempSync(join(tmpdir(), 'warren-bench-'));
  const out = join(folder, 'out');
  function rendering(count: number, ...nodeOptions: string[]): Contender {
    const file = join(folder, `${count}.yaml`);
    writeFileSync(file, grownCluster(count));
    return {
      name: `${count.toLocaleString('en')} hosts`,
      run: () => node(...nodeOptions, BINARY, 'render', '-c', file, '--out', out),
      after: () => rmSync(out, { recursive: true }),
    };
  }
  try {
    const timings = await race(rounds, { small: rendering(100), large: rendering(1000) });
    const { stderr: kibibytes } = succeeded('render', await rendering(1000, '--import', PRINT_PEAK).run());
    return [
      timingTable('`render --out`', rounds, timings),
      targetTable([
        { what: '1,000 hosts over 100', value: timings.large.median / timings.small.median, most: 10 },
        { what: 'Peak memory for 1,000 hosts', value: (Number(kibibytes) * 1024) / 1e6, unit: ' MB', most: 300 },
      ]),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
