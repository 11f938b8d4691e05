import { stripVTControlCharacters } from 'node:util';
import { call } from '../engine/compile.ts';
import type { Run } from '../engine/run.ts';
import type { Host } from '../engine/stack.ts';
import { joinParts } from '../host/library.ts';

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
function parseFiles(output: string, places: Map<string, FilePlace>): { entries: Entry[]; isCut: boolean } {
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

/** A service's log, or files, as an sh pattern. */
export type LogSource = { service: string } | { files: string };

/** Of each host, where no time is given. */
const LATEST_LINES = 100;
/** More than this would take long over SSH. */
const MOST = { lines: 20_000, bytes: 4 * 2 ** 20 };
const LATEST_BYTES = 256 * 2 ** 10;

/** Gives a host's latest lines, or those from `since` on, and at each further call those that have come since. */
export function logReader(run: Run, host: Host, source: LogSource, since?: number): () => Promise<Entry[]> {
  const functions = joinParts(run.stack.render, 'host', ['logs']);
  const ask = async (...command: [string, ...string[]]): Promise<string> =>
    (await run.connection(host.name)).run(`${functions}\n${call(...command)}`);
  const places = new Map<string, FilePlace>();
  let cursor = '';
  let isFirst = true;

  async function read(): Promise<{ entries: Entry[]; isCut: boolean }> {
    if ('service' in source && host.facts.init === 'systemd') {
      const most = since === undefined ? LATEST_LINES : MOST.lines;
      const output = await ask(
        'print_journal',
        source.service,
        String(most),
        String(Math.floor((since ?? 0) / 1000)),
        cursor,
      );
      const found = parseJournal(output, cursor === '');
      cursor = found.cursor ?? cursor;
      return { entries: found.entries, isCut: found.entries.length >= most };
    }
    const pattern = 'files' in source ? source.files : `/var/log/${source.service}.log`;
    const known = [...places].map(([path, { size }]) => `${size} ${path}`).join('\n');
    const most = isFirst && since === undefined ? LATEST_BYTES : MOST.bytes;
    return parseFiles(await ask('print_files', pattern, String(most), known), places);
  }

  return async () => {
    const [{ entries, isCut }, wasFirst] = [await read(), isFirst];
    isFirst = false;
    if (!wasFirst) return entries;
    if (since === undefined) return entries.slice(-LATEST_LINES);
    if (isCut && entries.every(({ time }) => time >= since))
      run.progress.note(`${host.name}: its log is longer, and only the end is shown`);
    return entries.filter(({ time }) => time >= since);
  };
}
