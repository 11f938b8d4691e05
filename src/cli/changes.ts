import type { Change } from '../engine/resources.ts';
import { counted, groupedBy, type Style, styled, wrapped } from './style.ts';

const SIGNS: Record<string, [string, Style]> = {
  create: ['+', 'green'],
  remove: ['-', 'red'],
  lose: ['-', 'red'],
  keep: ['=', 'cyan'],
};
const MOST_NAMED = 3;
const DIFF_STYLES: Record<string, Style> = { '+': 'green', '-': 'red', '@': 'cyan' };

/** A plan also lists what it leaves in place, where one might expect that to go. */
function isMade({ action }: Change): boolean {
  return action !== 'keep';
}

function byTarget(changes: Change[]): Map<string, Change[]> {
  return groupedBy(changes, ({ target }) => target);
}

function formatChange({ action, kind, name, note, diff }: Change, stream: NodeJS.WriteStream): string {
  const [sign, style] = SIGNS[action] ?? ['~', 'yellow'];
  const heading = `  ${styled(style, `${sign} ${action}`, stream)} ${kind} ${name}${note ? styled('dim', ` (${note})`, stream) : ''}`;
  const lines = diff ? diff.trimEnd().split('\n') : [];
  return [heading, ...lines.map((line) => styled(DIFF_STYLES[line.charAt(0)], line, stream))].join('\n');
}

/** Describes each target's changes, and names together the targets whose descriptions are the same. */
function alike(changes: Change[], describe: (own: Change[]) => string): { names: string; text: string }[] {
  return [...groupedBy([...byTarget(changes)], ([, own]) => describe(own))].map(([text, targets]) => ({
    names: targets.map(([target]) => target).join(', '),
    text,
  }));
}

/** Changes, host by host, with every diff. */
function formatChanges(changes: Change[]): string {
  const describe = (own: Change[]): string => own.map((change) => formatChange(change, process.stdout)).join('\n');
  return [...byTarget(changes)].map(([target, own]) => `${styled('bold', target)}\n${describe(own)}\n`).join('\n');
}

/** A plan, with its count. */
export function formatPlan(changes: Change[]): string {
  return changes.length > 0
    ? `${formatChanges(changes)}\n${wrapped(`Would make ${summariseChanges(changes)}.`)}`
    : 'Nothing to change.';
}

/** The same for standard error, short enough to confirm: hosts that change alike stand together, and new files are only named. */
export function formatBriefly(changes: Change[]): string {
  const brief = changes.map((change) => (change.action === 'create' ? { ...change, diff: undefined } : change));
  return alike(brief, (own) => own.map((change) => formatChange(change, process.stderr)).join('\n'))
    .map(({ names, text }) => `${wrapped(styled('bold', names, process.stderr), process.stderr)}\n${text}\n`)
    .join('\n');
}

/** Such as "12 changes (node1 7, node2 5)". */
export function summariseChanges(all: Change[]): string {
  const changes = all.filter(isMade);
  const targets = [...byTarget(changes)].map(([target, own]) => `${target} ${own.length}`);
  if (targets.length <= 1) return counted(changes.length, 'change');
  return `${counted(changes.length, 'change')} (${targets.length > 12 ? `on ${targets.length} hosts and services` : targets.join(', ')})`;
}

/** Such as "create user consul, 9 files; start consul". Services are always named, and the rest where they are few. */
function recount(changes: Change[]): string {
  function things([kind, own]: [string, Change[]]): string {
    const names = own.map(({ name }) => name).join(', ');
    if (kind === 'service') return names;
    return own.length === 1 || changes.length <= MOST_NAMED ? `${kind} ${names}` : counted(own.length, kind);
  }
  return [...groupedBy(changes, ({ action }) => action)]
    .map(([action, own]) => `${action} ${[...groupedBy(own, ({ kind }) => kind)].map(things).join(', ')}`)
    .join('; ');
}

/** What a run has changed: the count, then a line for each set of hosts that changed alike. */
export function formatOutcome(changes: Change[]): string {
  const lines = alike(changes.filter(isMade), recount).map(({ names, text }) => `  ${styled('bold', names)}: ${text}`);
  for (const { target, kind, name, note } of changes.filter((change) => !isMade(change)))
    lines.push(`Kept ${kind} ${name} (${target}): ${note}.`);
  return wrapped([`Made ${summariseChanges(changes)}.`, ...lines].join('\n'), process.stdout, '  ');
}
