import { stripVTControlCharacters } from 'node:util';

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Style = keyof typeof CODES;

export function usesColour(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && !process.env['NO_COLOR'] && process.env['TERM'] !== 'dumb';
}

export function styled(style: Style | undefined, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return style && usesColour(stream) ? `\u001B[${CODES[style]}m${text}\u001B[0m` : text;
}

/** On a terminal, breaks long lines between words, never inside `a command`. `indent` starts each added line. */
export function wrapped(text: string, stream: NodeJS.WriteStream = process.stdout, indent = ''): string {
  if (!stream.isTTY || !stream.columns) return text;
  function wrapLine(line: string): string {
    const hanging = `${/^ */.exec(line)?.[0]}${indent}`;
    const rows = [''];
    for (const word of line.match(/ *(?:`[^`]*`|[^ ])+/g) ?? []) {
      const row = rows.pop() ?? '';
      if (row === '' || stripVTControlCharacters(row + word).length <= stream.columns) rows.push(row + word);
      else rows.push(row, hanging + word.trimStart());
    }
    return rows.join('\n');
  }
  return text.split('\n').map(wrapLine).join('\n');
}

export function groupedBy<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item)) ?? [];
    groups.set(keyOf(item), group);
    group.push(item);
  }
  return groups;
}

export function counted(count: number, noun: string): string {
  return `${count} ${count === 1 ? noun : `${noun.replace(/(?<=[^aeiou])y$/, 'ie')}s`}`;
}

/** Rows under their titles, in columns. */
export function formatTable(titles: string[], rows: string[][], styleOf?: (cell: string) => Style | undefined): string {
  const widths = titles.map((title, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), title.length),
  );
  const line = (row: string[], style = styleOf): string =>
    row
      .map((cell, column) => styled(style?.(cell), cell) + ' '.repeat((widths[column] ?? 0) - cell.length))
      .join('  ')
      .trimEnd();
  return [
    styled(
      'bold',
      line(
        titles.map((title) => title.toUpperCase()),
        () => undefined,
      ),
    ),
    ...rows.map((row) => line(row)),
  ].join('\n');
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** The lines that there are, which a terminal gets wrapped. */
export function prose(...lines: (string | false | undefined)[]): string {
  return wrapped(lines.filter(Boolean).join('\n'));
}

export function headed(heading: string, lines: string[]): string | false {
  return lines.length > 0 && [heading, ...lines].join('\n  ');
}

export function warn(text: string): void {
  process.stderr.write(`${wrapped(text, process.stderr)}\n`);
}

export function printJson(value: object): void {
  print(JSON.stringify(value, null, 2));
}

/** Prints a command's result, as JSON or for people, and gives its exit code. */
export function conclude<T extends { ok: boolean }>({ json }: { json?: boolean }, result: T, text: string): number {
  if (json) printJson(result);
  else if (text) print(text);
  return result.ok ? 0 : 1;
}

/** The same for a command that does what it can, and then names the hosts' problems. */
export function concludeDespite(problems: string[], options: { json?: boolean }, result: object, text: string): number {
  const exitCode = conclude(options, { ok: problems.length === 0, ...result, problems }, text);
  for (const problem of problems) warn(problem);
  return exitCode;
}
