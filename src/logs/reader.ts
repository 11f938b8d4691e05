import { call } from '../engine/compile.ts';
import type { Run } from '../engine/run.ts';
import type { Host } from '../engine/stack.ts';
import { joinParts } from '../host/library.ts';
import { type Entry, type FilePlace, parseFiles, parseJournal } from './parse.ts';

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
