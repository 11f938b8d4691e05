import { isAlias, isMap, isSeq, LineCounter, parseAllDocuments } from 'yaml';
import type { Alias, ParsedNode, YAMLError, YAMLMap } from 'yaml';
import { ConfigFailure, type Fault, keyOf, type Path, type Place, refuse } from '../config/faults.ts';
import { isEmpty, MOST_DEPTH, TOO_DEEP, type Section, type Tree } from '../config/tree.ts';

const MOST_ALIASED_VALUES = 200_000;
const MOST_ALIASED_CHARACTERS = 16 * 1024 * 1024;

const PLAINER: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'is indented with a tab. YAML takes only spaces',
  BLOCK_AS_IMPLICIT_KEY: 'has a second key on one line. Check the indentation, and quote a value that holds ": "',
  BAD_DQ_ESCAPE: "has a backslash that YAML reads as an escape. Put the value in 'single quotes'",
  TAG_RESOLVE_FAILED: 'has a YAML tag that warrenctl does not know. Quote a value that starts with "!"',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

/** What pasting from a page leaves in a line, and the parser's own message would not name. */
const PASTED: [RegExp, string][] = [
  [/\u00A0/, 'has a non-breaking space. Type an ordinary space in its place'],
  [/^\s*```/, 'has a Markdown fence. Remove that line'],
  [/^\s*\/[/*]/, 'has a comment that neither YAML nor JSON knows. Start it with #, or remove it'],
];

/** Parses YAML or JSON. Faults that leave the rest readable are added to `faults`; others are thrown. */
export function parseYaml(file: string, text: string, faults: Fault[]): Tree {
  const lineCounter = new LineCounter();
  const placeAt = (offset: number): Place => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  // The library's own check for repeated keys, and its search for an anchor, take quadratic time.
  const documents = parseAllDocuments(text, {
    lineCounter,
    schema: 'core',
    resolveKnownTags: false,
    uniqueKeys: false,
    prettyErrors: false,
  });
  const errors = documents.flatMap((document) => [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ]);
  if (errors.length > 0) throw new ConfigFailure(syntaxFaults(errors, text.split('\n'), placeAt));
  const trees = documents.map(({ contents }) => new Reader(placeAt, faults).read(contents, [], placeAt(0)));
  const [tree, second] = trees.filter((each) => !isEmpty(each));
  if (second) refuse({ file }, [], 'holds more than one YAML document. Put each in a file of its own, and repeat -c');
  if (tree && tree.kind !== 'section') refuse(tree.place, [], 'should hold keys and values, such as "version: 1"');
  return tree ?? { kind: 'section', place: placeAt(0), entries: new Map() };
}

/** One slip sets off several errors on its line, of which the first names the cause. It may spoil the lines below too. */
function syntaxFaults(errors: YAMLError[], lines: string[], placeAt: (offset: number) => Place): Fault[] {
  const byLine = new Map<number, Fault>();
  let isDerailed = false;
  for (const { pos, code, message } of errors.toSorted((a, b) => a.pos[0] - b.pos[0])) {
    const { line = 1, ...place } = placeAt(pos[0]);
    const pasted = PASTED.find(([mark]) => mark.test(lines[line - 1] ?? ''))?.[1];
    const mayFollow = !pasted && (code === 'BLOCK_AS_IMPLICIT_KEY' || !PLAINER[code]);
    if (byLine.has(line) || (isDerailed && mayFollow)) continue;
    isDerailed ||= pasted !== undefined || code === 'TAB_AS_INDENT';
    byLine.set(line, { ...place, line, key: '', message: pasted ?? PLAINER[code] ?? `is not valid YAML: ${message}` });
  }
  return [...byLine.values()];
}

/** Turns one document's nodes into a tree, following aliases and merge keys within bounds. */
class Reader {
  private readonly anchors = new Map<string, Tree>();
  private readonly aliased = { values: 0, characters: 0 };

  constructor(
    private readonly placeAt: (offset: number) => Place,
    private readonly faults: Fault[],
  ) {}

  read(node: ParsedNode | null, path: Path, place: Place): Tree {
    if (path.length > MOST_DEPTH) refuse(place, path.slice(0, 3), TOO_DEEP);
    if (node === null) return { kind: 'leaf', place, value: null, bare: '' };
    if (isAlias(node)) return this.follow(node, path, place);
    const tree = this.build(node, path, place);
    if (node.anchor) this.anchors.set(node.anchor, tree);
    return tree;
  }

  private build(node: Exclude<ParsedNode, Alias.Parsed>, path: Path, place: Place): Tree {
    if (isMap(node)) return this.section(node, path, place);
    if (isSeq(node)) {
      const items = node.items.map((item, index) =>
        this.read(item, [...path, index], item.range ? this.placeAt(item.range[0]) : place),
      );
      return { kind: 'list', place, items };
    }
    const isBare = node.type === 'PLAIN' && node.tag === undefined;
    return { kind: 'leaf', place, value: node.value, bare: isBare ? node.source : undefined };
  }

  private section(node: YAMLMap.Parsed, path: Path, place: Place): Section {
    const entries = new Map<string, Tree>();
    const written = new Map<string, Place>();
    for (const pair of node.items) {
      const keyPlace = pair.key ? this.placeAt(pair.key.range[0]) : place;
      const name = this.read(pair.key, path, keyPlace);
      if (name.kind !== 'leaf')
        refuse(keyPlace, path, 'has a key that is not text. Quote a value that starts with "{" or "["');
      const key = name.bare ?? String(name.value);
      if (name.bare === '<<') {
        this.merge(this.read(pair.value, path, keyPlace), entries, path);
        continue;
      }
      const first = written.get(key);
      if (first) {
        this.faults.push({ ...keyPlace, key: keyOf([...path, key]), message: `is already set on line ${first.line}` });
      }
      written.set(key, first ?? keyPlace);
      entries.set(key, this.read(pair.value, [...path, key], keyPlace));
    }
    return { kind: 'section', place, entries };
  }

  /** `<<` adds the keys that a section does not have of its own. */
  private merge(source: Tree, entries: Map<string, Tree>, path: Path): void {
    for (const each of source.kind === 'list' ? source.items : [source]) {
      if (each.kind !== 'section') refuse(source.place, path, 'can merge only keys and values with "<<"');
      for (const [key, tree] of each.entries) if (!entries.has(key)) entries.set(key, tree);
    }
  }

  private follow({ source }: Alias, path: Path, place: Place): Tree {
    const tree = this.anchors.get(source);
    if (!tree)
      refuse(place, path, `refers to an anchor that is not complete above it. Quote a value that starts with "*"`);
    this.weigh(tree, path, place, path.length);
    return { ...tree, place };
  }

  /** Counts what an alias stands for, so that a small file cannot unfold into a huge one. */
  private weigh(tree: Tree, path: Path, place: Place, depth: number): void {
    if (depth > MOST_DEPTH) refuse(place, path, TOO_DEEP);
    this.aliased.values += 1;
    if (tree.kind === 'leaf') this.aliased.characters += String(tree.value).length;
    if (this.aliased.values > MOST_ALIASED_VALUES || this.aliased.characters > MOST_ALIASED_CHARACTERS) {
      refuse(place, path, 'takes the aliases in this file past their limit of 200,000 values or 16 MiB');
    }
    if (tree.kind === 'leaf') return;
    for (const [key, child] of tree.kind === 'list' ? tree.items.entries() : tree.entries) {
      if (typeof key === 'string') this.aliased.characters += key.length;
      this.weigh(child, path, place, depth + 1);
    }
  }
}
