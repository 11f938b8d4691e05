import { createReadStream } from 'node:fs';
import { joined } from '../async.ts';
import { codeOf, messageOf } from '../errors.ts';
import { textOf } from '../text/decode.ts';
import { ConfigFailure, keyOf, refuse, type Fault, type Problem } from '../config/faults.ts';
import { interpret } from './interpret.ts';
import { problemsOf } from './issues.ts';
import { checkMeaning, salvage } from './rules.ts';
import { configSchema, MOST_HOSTS, SET_ASIDE, type Config } from './schema.ts';
import { childOf, overlay, placeOf, treeOf, type Tree } from '../config/tree.ts';
import { parseYaml } from './yaml.ts';

const MOST_BYTES = 4 * 1024 * 1024;

const UNREADABLE: Record<string, string> = {
  ENOENT: 'does not exist. Name another file with -c, or write one with `warrenctl init`',
  EISDIR: 'is a folder, not a file',
  EACCES: 'cannot be read: permission denied',
};

const NOT_TEXT: [RegExp, string][] = [
  [/\uFFFD/, 'is not UTF-8 or UTF-16. Save it as UTF-8'],
  [/(?![\t\n\u0085])\p{Cc}/u, 'holds a control character. Save it as plain text, in UTF-8'],
];

/** A configuration file's text, with LF line endings, however an editor saved it. */
async function readText(file: string): Promise<string> {
  // A pipe has no size to ask for, so the limit is found by reading one byte past it.
  const bytes = await joined(createReadStream(file, { end: MOST_BYTES })).catch((error: unknown) =>
    refuse({ file }, [], UNREADABLE[codeOf(error)] ?? `cannot be read: ${messageOf(error)}`),
  );
  if (bytes.length > MOST_BYTES) refuse({ file }, [], 'is larger than 4 MiB, the limit for a configuration file');
  const text = textOf(bytes).replace(/\r*\n|\r/g, '\n');
  for (const [pattern, message] of NOT_TEXT) {
    const offset = text.search(pattern);
    if (offset >= 0) refuse({ file, line: text.slice(0, offset).split('\n').length }, [], message);
  }
  return text;
}

/** Reads and checks configuration files, of which later ones override earlier ones. */
export async function loadConfig(files: string[]): Promise<Config> {
  const faults: Fault[] = [];
  let merged: Tree | undefined;
  let whole = true;
  for (const file of files) {
    try {
      const tree = parseYaml(file, await readText(file), faults);
      refuseNewerFormat(tree);
      merged = overlay(merged, tree);
    } catch (error) {
      if (!(error instanceof ConfigFailure)) throw error;
      for (const fault of error.faults) faults.push(fault);
      whole = false;
    }
  }
  // Without one of its files the rest would show faults that are not there.
  if (!whole) throw new ConfigFailure(faults);
  return check(merged ?? treeOf({}), faults, files);
}

/** Checks a configuration built in memory. Its relative paths start from the working directory. */
export function parseConfig(value: unknown): Config {
  const tree = treeOf(value);
  if (tree.kind !== 'section') refuse({}, [], 'It should be an object');
  refuseNewerFormat(tree);
  return check(tree, [], []);
}

function check(tree: Tree, faults: Fault[], files: string[]): Config {
  const listed = childOf(tree, 'hosts');
  const hosts = listed?.kind === 'section' ? [...listed.entries.keys()] : [];
  if (hosts.length > MOST_HOSTS)
    refuse(placeOf(tree, ['hosts']), ['hosts'], `has too many entries: the limit is ${MOST_HOSTS}`);

  const misread: Problem[] = [];
  if (tree.kind === 'section') for (const key of tree.entries.keys()) if (SET_ASIDE.test(key)) tree.entries.delete(key);
  const value = interpret(tree, configSchema, misread);
  const parsed = configSchema.safeParse(value, { reportInput: true, jitless: true });
  const problems = [
    ...misread,
    ...reordered(hosts),
    ...(parsed.error?.issues.flatMap((issue) => problemsOf(issue)) ?? []),
    ...checkMeaning(parsed.data ?? (salvage(configSchema, value) as Config)),
  ];
  if (parsed.success && faults.length + problems.length === 0) return parsed.data;

  const placed = problems.map(({ path, message }) => ({ ...placeOf(tree, path), key: keyOf(path), message }));
  const rank = ({ file = '' }: Fault): number => files.indexOf(file);
  const byPlace = (a: Fault, b: Fault): number =>
    rank(a) - rank(b) || (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0);
  throw new ConfigFailure([...faults, ...placed].sort(byPlace));
}

/** A newer format may mean anything by its keys, so nothing else is said about it. */
function refuseNewerFormat(tree: Tree): void {
  const version = childOf(tree, 'version');
  if (version?.kind !== 'leaf' || !/^(?:[2-9]|[1-9]\d+)$/.test(String(version.value))) return;
  refuse(version.place, ['version'], `is ${version.value}, and this warrenctl reads only format 1. Upgrade warrenctl`);
}

/** The order of hosts decides where brokers go, and JavaScript moves keys that are plain numbers to the front. */
function reordered(hosts: string[]): Problem[] {
  const moved = Object.keys(Object.fromEntries(hosts.map((name) => [name, true]))).find((name, i) => name !== hosts[i]);
  if (moved === undefined) return [];
  const message = `is named by a number, which cannot keep its place among the hosts. Name it node${moved}`;
  return [{ path: ['hosts', moved], message }];
}
