// What a broker's log says of why it does not start. That is a hint, and proves nothing of its data.
import { stripVTControlCharacters } from 'node:util';

/** What came before either is about an earlier life of the broker. */
const FRESH_START = /Server startup complete|This broker starts without data/;
const FAILED = /^BOOT FAILED|^Kernel pid terminated|^Runtime terminating during boot/;

export interface Failing {
  /** The reason that it gave for its latest start. */
  failure?: string;
}

/** One failed start may be a bad moment. */
export function failingIn(log: string[]): Failing {
  const all = log.map((line) => stripVTControlCharacters(line).replace(/^\S+ \S+ \[\w+\] <[\d.]+> ?/, ''));
  const lines = all.slice(all.findLastIndex((line) => FRESH_START.test(line)) + 1);
  const ends = lines.flatMap((line, index) => (FAILED.test(line) ? [index] : []));
  const starts = ends.filter((index, order) => order === 0 || index - (ends[order - 1] ?? 0) > 1);
  const [previous, last] = starts.slice(-2);
  if (previous === undefined || last === undefined) return {};
  const reason = lines
    .slice(last, last + 6)
    .filter((line) => /\w/.test(line) && !line.startsWith('BOOT FAILED'))
    .map((line) => line.trim());
  return { failure: reason.slice(0, 2).join(' ').slice(0, 300) };
}
