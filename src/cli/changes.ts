import type { Change } from '../engine/resources.ts';
import { counted, groupedBy, type Style, styled, wrapped } from './style.ts';

const SIGNS: Record<string, [string, Style]> = { create: ['+', 'green'], remove: ['-', 'red'] };
const DIFF_STYLES: Record<string, Style> = { '+': 'green', '-': 'red', '@': 'cyan' };

function byTarget(changes: Change[]): Map<string, Change[]> {
  return groupedBy(changes, ({ target }) => target);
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

/** Such as "create 9 files, start service consul". */
function recount(changes: Change[]): string {
  return [...groupedBy(changes, ({ action, kind }) => `${action} ${kind}`)]
    .map(([what, own]) => {
      const [{ action, kind }] = own as [Change];
      const isNamed = own.length === 1 || kind === 'service';
      return isNamed
        ? `${what} ${own.map(({ name }) => name).join(' and ')}`
        : `${action} ${counted(own.length, kind)}`;
    })
    .join(', ');
}

/** What a run has changed: the count, then a line for each set of hosts that changed alike. */
export function formatOutcome(changes: Change[]): string {
  const lines = [...groupedBy([...byTarget(changes)], ([, own]) => recount(own))].map(([what, targets]) => {
    const names = targets.map(([target]) => target);
    const subject =
      names.length > 6 ? `${names.slice(0, 3).join(', ')} and ${names.length - 3} more` : names.join(', ');
    return wrapped(`  ${styled('bold', subject)}: ${what}`, process.stdout, '  ');
  });
  return [wrapped(`Made ${summariseChanges(changes)}.`), ...lines].join('\n');
}
