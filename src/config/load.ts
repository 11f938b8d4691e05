import { ConfigFailure, keyOf, type Fault, type Problem } from './faults.ts';
import { interpret } from './interpret.ts';
import { problemsOf } from './issues.ts';
import { checkMeaning } from './rules.ts';
import { salvage } from './salvage.ts';
import { configSchema, MOST_HOSTS, SET_ASIDE, type Config } from './schema.ts';
import { readText } from './text.ts';
import { childOf, overlay, placeOf, treeOf, type Tree } from './tree.ts';
import { parseYaml } from './yaml.ts';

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
  if (tree.kind !== 'section') throw new ConfigFailure([{ key: '', message: 'It should be an object' }]);
  refuseNewerFormat(tree);
  return check(tree, [], []);
}

function check(tree: Tree, faults: Fault[], files: string[]): Config {
  const hosts = hostNames(tree);
  if (hosts.length > MOST_HOSTS) refuse(tree, 'hosts', `has ${hosts.length} hosts, and the limit is ${MOST_HOSTS}`);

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
  throw new ConfigFailure([...faults, ...placed].sort((a, b) => rank(a) - rank(b) || (a.line ?? 0) - (b.line ?? 0)));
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
