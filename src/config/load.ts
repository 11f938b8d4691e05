import { ConfigFailure, keyOf, type Fault, type Problem } from './faults.ts';
import { interpret } from './interpret.ts';
import { problemsOf } from './issues.ts';
import { checkMeaning } from './rules.ts';
import { salvage } from './salvage.ts';
import { configSchema, MOST_HOSTS, SET_ASIDE, type Config } from './schema.ts';
import { readText } from './text.ts';
import { childOf, overlay, placeOf, treeOf, type Tree } from './tree.ts';
import { parseYaml } from './yaml.ts';

const TOO_MANY_HOSTS = `has too many entries: the limit is ${MOST_HOSTS}`;

/** Reads and checks configuration files, of which later ones override earlier ones. */
export async function loadConfig(files: string[]): Promise<Config> {
  const faults: Fault[] = [];
  let merged: Tree | undefined;
  let whole = true;
  for (const file of files) {
    try {
      const text = await readText(file);
      refuseLongHostList(file, text);
      const tree = parseYaml(file, text, faults);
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
  if (tree.kind !== 'section') throw new ConfigFailure([{ key: '', message: 'It should be an object' }]);
  refuseNewerFormat(tree);
  return check(tree, [], []);
}

function check(tree: Tree, faults: Fault[], files: string[]): Config {
  const hosts = hostNames(tree);
  if (hosts.length > MOST_HOSTS) refuse(tree, 'hosts', TOO_MANY_HOSTS);

  const misread: Problem[] = [];
  const value = interpret(withoutSetAside(tree), configSchema, misread);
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

/** Parsing megabytes takes seconds, so hosts written one under another are counted from their indentation first. */
function refuseLongHostList(file: string, text: string): void {
  const lines = text.split('\n');
  const start = lines.findIndex((line) => /^hosts: *(?:#|$)/.test(line));
  if (start < 0) return;
  const indents = lines.slice(start + 1).flatMap((line) => /^ *(?=[\w"'])/.exec(line)?.[0].length ?? []);
  const end = indents.indexOf(0);
  const count = indents.slice(0, end < 0 ? undefined : end).filter((indent) => indent === indents[0]).length;
  if (count > MOST_HOSTS) throw new ConfigFailure([{ file, line: start + 1, key: 'hosts', message: TOO_MANY_HOSTS }]);
}

/** A newer format may mean anything by its keys, so nothing else is said about it. */
function refuseNewerFormat(tree: Tree): void {
  const version = childOf(tree, 'version');
  if (version?.kind !== 'leaf' || !/^(?:[2-9]|[1-9]\d+)$/.test(String(version.value))) return;
  refuse(tree, 'version', `is ${version.value}, and this warrenctl reads only format 1. Upgrade warrenctl`);
}

function withoutSetAside(tree: Tree): Tree {
  if (tree.kind !== 'section') return tree;
  return { ...tree, entries: new Map([...tree.entries].filter(([key]) => !SET_ASIDE.test(key))) };
}

function hostNames(tree: Tree): string[] {
  const hosts = childOf(tree, 'hosts');
  return hosts?.kind === 'section' ? [...hosts.entries.keys()] : [];
}

/** The order of hosts decides where brokers go, and JavaScript moves keys that are plain numbers to the front. */
function reordered(hosts: string[]): Problem[] {
  const moved = Object.keys(Object.fromEntries(hosts.map((name) => [name, true]))).find((name, i) => name !== hosts[i]);
  if (moved === undefined) return [];
  const message = `is named by a number, which cannot keep its place among the hosts. Name it node${moved}`;
  return [{ path: ['hosts', moved], message }];
}

function refuse(tree: Tree, key: string, message: string): never {
  throw new ConfigFailure([{ ...placeOf(tree, [key]), key, message }]);
}
