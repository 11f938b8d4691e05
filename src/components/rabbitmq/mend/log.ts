// What a broker's log says of why it does not start.
import { stripVTControlCharacters } from 'node:util';

/** What came before either is about an earlier life of the broker. */
const FRESH_START = /Server startup complete|This broker starts without data/;
const FAILED = /^BOOT FAILED|^Kernel pid terminated|^Runtime terminating during boot/;
const DAMAGE =
  /checksum|corrupt|not_a_dets_file|needs_repair|bad_object_header|premature_eof|wal_file_format|invalid_segment|missing_segment|not_a_log_file|cannot_read_file|schema_integrity|inconsistent_cluster|cluster_nodes\.config|nodes_running_at_shutdown|feature_flags_file|binary_to_term|node-type\.txt/i;
const CLASH = /failed to merge schema|killed,\{mnesia_app/i;
/** At any fatal error, Mnesia also fails to write a core file into the image's root folder. */
const NOT_THE_DATA = /(?<!core file: )(enospc|eacces|erofs|nxdomain)/;

export interface Failing {
  /** The reason that it gave for its latest start. */
  failure?: string;
  /** The line in which it blames its data. */
  damage?: string;
  /** Its Mnesia and another broker's disagree on their tables. The one that starts later says so, whichever is right. */
  clashes?: true;
}

/** One failed start may be a bad moment. */
export function failingIn(log: string[]): Failing {
  const all = log.map((line) => stripVTControlCharacters(line).replace(/^\S+ \S+ \[\w+\] <[\d.]+> ?/, ''));
  const lines = all.slice(all.findLastIndex((line) => FRESH_START.test(line)) + 1);
  const ends = lines.flatMap((line, index) => (FAILED.test(line) ? [index] : []));
  const starts = ends.filter((index, order) => order === 0 || index - (ends[order - 1] ?? 0) > 1);
  const [previous, last] = starts.slice(-2);
  if (previous === undefined || last === undefined) return {};
  const latest = lines.slice(previous);
  const reason = lines
    .slice(last, last + 6)
    .filter((line) => /\w/.test(line) && !line.startsWith('BOOT FAILED'))
    .map((line) => line.trim());
  const ofData = latest.some((line) => NOT_THE_DATA.test(line)) ? [] : latest;
  return {
    failure: reason.slice(0, 2).join(' ').slice(0, 300),
    damage: ofData
      .find((line) => DAMAGE.test(line))
      ?.trim()
      .slice(0, 200),
    clashes: ofData.some((line) => CLASH.test(line)) || undefined,
  };
}
