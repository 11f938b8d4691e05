import { Failure } from '../src/errors.ts';

export interface Finished {
  failed: boolean;
  stdout: string;
  stderr: string;
}

/** One command to time. */
export interface Contender {
  name: string;
  run(): PromiseLike<Finished>;
  /** Neither is timed. `after` throws unless the run did what it is measured for. */
  before?(): Promise<unknown>;
  after?(result: Finished): unknown;
  /** It prints the seconds that count. */
  timesItself?: boolean;
}

export interface Timing {
  name: string;
  median: number;
  least: number;
  most: number;
}

export interface Rounds {
  /** For runs that change nothing. */
  rounds: number;
  /** For first runs, which take far longer. */
  firstRounds: number;
}

export function log(line: string): void {
  console.error(line);
}

export function succeeded<T extends Finished>(name: string, result: T): T {
  if (result.failed) throw new Failure(`${name} failed:\n${`${result.stdout}\n${result.stderr}`.slice(-4000)}`);
  return result;
}

/** For `after`: the output must show that the run was of the kind being measured. */
export function saying(words: RegExp): (result: Finished) => void {
  return ({ stdout, stderr }) => {
    if (!words.test(stdout + stderr)) throw new Failure(`The run should have said ${words}:\n${stdout}\n${stderr}`);
  };
}

function summarise(name: string, seconds: number[]): Timing {
  const sorted = seconds.toSorted((a, b) => a - b);
  const at = (index: number): number => sorted.at(index) ?? Number.NaN;
  const middle = (sorted.length - 1) / 2;
  return { name, median: (at(Math.floor(middle)) + at(Math.ceil(middle))) / 2, least: at(0), most: at(-1) };
}

/** Times the contenders in turn, round after round, so that a slow spell of the machine falls on all of them. */
export async function race<K extends string>(rounds: number, field: Record<K, Contender>): Promise<Record<K, Timing>> {
  const entries = Object.entries<Contender>(field).map(([key, contender]) => ({
    key,
    contender,
    seconds: [] as number[],
  }));
  for (let round = 0; round < rounds; round++) {
    for (const { contender, seconds } of entries) {
      await contender.before?.();
      const start = performance.now();
      const result = await contender.run();
      const taken = contender.timesItself ? Number(result.stdout) : (performance.now() - start) / 1000;
      succeeded(contender.name, result);
      await contender.after?.(result);
      seconds.push(taken);
      if (taken > 0.3) log(`  ${contender.name}: ${taken.toFixed(2)} s`);
    }
  }
  const timings = entries.map(({ key, contender, seconds }) => [key, summarise(contender.name, seconds)]);
  return Object.fromEntries(timings) as Record<K, Timing>;
}

/** The seconds of a single run. */
export async function once(contender: Contender): Promise<number> {
  return (await race(1, { contender })).contender.median;
}
