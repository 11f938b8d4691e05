// Turns what logs.sh prints into lines with a time.
import { stripVTControlCharacters } from 'node:util';

export interface Entry {
  /** In milliseconds. */
  time: number;
  text: string;
}

/** How far one file has been read, and the time of its last line. */
export interface FilePlace {
  size: number;
  time: number;
}

const STAMP = /^\s*(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d:?\d\d)/;

/** A log holds what clients have sent, which must not steer the terminal. */
function plain(text: string): string {
  return stripVTControlCharacters(text).replace(/(?!\t)\p{Cc}/gu, '');
}

/** The entries in the journal's own order, and the cursor of the last. */
export function parseJournal(output: string, isReversed: boolean): { entries: Entry[]; cursor?: string } {
  const lines = output.split('\n').filter((line) => line.startsWith('{'));
  const records = (isReversed ? lines.toReversed() : lines).map(
    (line) =>
      JSON.parse(line) as { __CURSOR: string; __REALTIME_TIMESTAMP: string; MESSAGE?: string | number[] | null },
  );
  const entries = records.flatMap(({ __REALTIME_TIMESTAMP: micro, MESSAGE: message }) => {
    const text = Array.isArray(message) ? Buffer.from(message).toString() : (message ?? '');
    return text.split('\n').map((line) => ({ time: Number(micro) / 1000, text: plain(line) }));
  });
  return { entries, cursor: records.at(-1)?.__CURSOR };
}

function timeOf(text: string): number | undefined {
  const [, day, clock, zone = ''] = STAMP.exec(text) ?? [];
  return day ? Date.parse(`${day}T${clock}${zone.replace(/^(.\d\d)(\d\d)$/, '$1:$2')}`) || undefined : undefined;
}

/** Moves `places` on. A line without a time has that of the line before, and one without its end waits for it. */
export function parseFiles(output: string, places: Map<string, FilePlace>): { entries: Entry[]; isCut: boolean } {
  let isCut = false;
  const entries = [...output.matchAll(/^\d+ (\d+) (\S+) (.*)$/gm)].flatMap(([, from, path = '', encoded = '']) => {
    const [start, bytes, before] = [Number(from), Buffer.from(encoded, 'base64'), places.get(path)];
    const end = bytes.lastIndexOf('\n') + 1;
    const startsMidLine = start > 0 && start !== before?.size;
    isCut ||= startsMidLine;
    const lines = bytes
      .subarray(0, end)
      .toString()
      .split('\n')
      .slice(startsMidLine ? 1 : 0, -1)
      .map(plain);
    let time = before?.time || (lines.map(timeOf).find(Boolean) ?? 0);
    const found = lines.map((text) => ({ time: (time = timeOf(text) ?? time), text }));
    places.set(path, { size: start + end, time });
    return found;
  });
  return { entries: entries.sort((a, b) => a.time - b.time), isCut };
}
