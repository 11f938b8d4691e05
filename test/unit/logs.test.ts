import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { logReader, parseJournal } from '../../src/operations/log-reader.ts';
import { createRenderer } from '../../src/text/templates.ts';
import { scratchFolder } from '../support/scratch.ts';

/** Reads files in a scratch folder with the hosts' own sh. */
function readerOf(shell, since?) {
  const folder = scratchFolder();
  const connection = {
    run: async (input) => (await execa(shell[0], shell.slice(1), { input: `set -eu\n${input}` })).stdout,
  };
  const run = { stack: { render: createRenderer() }, connection: async () => connection };
  const read = logReader(run, { name: 'a', facts: {} }, { files: `${folder}/*.log` }, since);
  return { path: (name) => join(folder, name), texts: async () => (await read()).map(({ text }) => text) };
}

test.for([[['dash']], [['busybox', 'sh']]])(
  '%s: files are merged by time, and followed through a rotation',
  async ([shell]) => {
    const { path, texts } = readerOf(shell);
    expect(await texts()).toEqual([]);
    writeFileSync(path('a.log'), '2027-01-01T12:00:03.000+0200 third\n  its détails\n2027-01-01T10:00:05Z ha');
    writeFileSync(path('b.log'), 'banner\n\u001B[31m2027-01-01 10:00:01.123456+00:00 first\u001B[0m\u0007\n');
    expect(await texts()).toEqual([
      'banner',
      '2027-01-01 10:00:01.123456+00:00 first',
      '2027-01-01T12:00:03.000+0200 third',
      '  its détails',
    ]);
    appendFileSync(path('a.log'), 'lf\n');
    writeFileSync(path('b.log'), '2027-01-01T10:00:06Z anew\n');
    expect(await texts()).toEqual(['2027-01-01T10:00:05Z half', '2027-01-01T10:00:06Z anew']);
    expect(await texts()).toEqual([]);
  },
);

test('the first look gives the last 100 lines, or those since a time', async () => {
  const lines = Array.from({ length: 20_000 }, (_, second) => `${new Date(second * 1000).toISOString()} line`);
  for (const [since, count] of [
    [undefined, 100],
    [19_500_000, 500],
  ]) {
    const { path, texts } = readerOf(['dash'], since);
    writeFileSync(path('a.log'), `${lines.join('\n')}\n`);
    expect(await texts()).toEqual(lines.slice(-count));
  }
});

test("the journal's bytes become text", () => {
  const records = [
    [2, [...Buffer.from('\u001B[1mbold\nmore')]],
    [1, null],
  ].map(([second, MESSAGE]) =>
    JSON.stringify({ __CURSOR: `c${second}`, __REALTIME_TIMESTAMP: `${second}000000`, MESSAGE }),
  );
  expect(parseJournal(records.join('\n'), true)).toEqual({
    cursor: 'c2',
    entries: [
      { time: 1000, text: '' },
      { time: 2000, text: 'bold' },
      { time: 2000, text: 'more' },
    ],
  });
});
