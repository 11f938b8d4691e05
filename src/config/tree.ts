import { type Path, type Place, refuse } from './faults.ts';

/** A configuration as it was written: in order, with places, and before any value has been given a type. */
export type Tree = Leaf | Section | { kind: 'list'; place: Place; items: Tree[] };

export interface Leaf {
  kind: 'leaf';
  place: Place;
  value: unknown;
  /** The user's own spelling, where it stood without quotes and YAML had to guess its type. */
  bare?: string;
}

export interface Section {
  kind: 'section';
  place: Place;
  entries: Map<string, Tree>;
}

export const MOST_DEPTH = 64;
export const TOO_DEEP = `is nested more than ${MOST_DEPTH} levels deep`;

export function isEmpty(tree: Tree): boolean {
  return tree.kind === 'leaf' && tree.value === null;
}

/** Lays a later file over an earlier one: sections merge, and anything else is replaced. */
export function overlay(earlier: Tree | undefined, later: Tree): Tree {
  if (earlier?.kind !== 'section') return later;
  if (isEmpty(later)) return earlier;
  if (later.kind !== 'section') return later;
  const entries = new Map(earlier.entries);
  for (const [key, tree] of later.entries) entries.set(key, overlay(entries.get(key), tree));
  return { ...earlier, entries };
}

export function childOf(tree: Tree | undefined, step: string | number): Tree | undefined {
  if (tree?.kind === 'section') return tree.entries.get(String(step));
  return tree?.kind === 'list' ? tree.items[Number(step)] : undefined;
}

/** The place of a key or, where it was not written, of the nearest section around it. */
export function placeOf(tree: Tree, [step, ...rest]: Path): Place {
  const child = step === undefined ? undefined : childOf(tree, step);
  return child ? placeOf(child, rest) : tree.place;
}

/** The tree of a configuration built in memory. */
export function treeOf(value: unknown, path: Path = []): Tree {
  if (path.length > MOST_DEPTH) refuse({}, path.slice(0, 3), TOO_DEEP);
  if (Array.isArray(value)) {
    return { kind: 'list', place: {}, items: value.map((item, index) => treeOf(item, [...path, index])) };
  }
  if (Object.prototype.toString.call(value) !== '[object Object]') return { kind: 'leaf', place: {}, value };
  const entries = Object.entries(value as object)
    .filter(([, child]) => child !== undefined)
    .map(([key, child]): [string, Tree] => [key, treeOf(child, [...path, key])]);
  return { kind: 'section', place: {}, entries: new Map(entries) };
}
