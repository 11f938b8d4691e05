import type { Change } from '../engine/resources.ts';
import { counted, type Style, styled } from './style.ts';

const SIGNS: Record<string, [string, Style]> = { create: ['+', 'green'], remove: ['-', 'red'] };
const DIFF_STYLES: Record<string, Style> = { '+': 'green', '-': 'red', '@': 'cyan' };

function byTarget(changes: Change[]): Map<string, Change[]> {
  const groups = new Map<string, Change[]>();
  for (const change of changes) groups.set(change.target, [...(groups.get(change.target) ?? []), change]);
  return groups;
}

function formatChange(
  { action, kind, name, note, diff }: Change,
  showsDiff: boolean,
  stream: NodeJS.WriteStream,
): string[] {
  const [sign, style] = SIGNS[action] ?? ['~', 'yellow'];
  const heading = `  ${styled(style, `${sign} ${action}`, stream)} ${kind} ${name}${note ? styled('dim', ` (${note})`, stream) : ''}`;
  const lines = showsDiff && diff ? diff.trimEnd().split('\n') : [];
  return [
    heading,
    ...lines.map((line) =>
      DIFF_STYLES[line[0] ?? ''] ? styled(DIFF_STYLES[line[0] ?? ''] as Style, line, stream) : line,
    ),
  ];
}

/** Changes, host by host. Without `newFiles`, what is created is named but not shown. */
export function formatChanges(
  changes: Change[],
  { newFiles = true, stream = process.stdout as NodeJS.WriteStream } = {},
): string {
  return [...byTarget(changes)]
    .flatMap(([target, own]) => [
      styled('bold', target, stream),
      ...own.flatMap((change) => formatChange(change, newFiles || change.action !== 'create', stream)),
      '',
    ])
    .join('\n');
}

/** Such as "12 changes (node1 7, node2 5)". */
export function summariseChanges(changes: Change[]): string {
  const targets = [...byTarget(changes)].map(([target, own]) => `${target} ${own.length}`);
  return `${counted(changes.length, 'change')} (${targets.length > 12 ? `on ${targets.length} hosts and services` : targets.join(', ')})`;
}
