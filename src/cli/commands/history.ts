import { history } from '../../operations/history.ts';
import type { PastRun } from '../../operations/session/journal.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, counted, type Style, styled, warn } from '../style.ts';

const STYLES: Record<PastRun['outcome'], Style> = {
  succeeded: 'green',
  'checks failed': 'yellow',
  failed: 'red',
  unfinished: 'yellow',
};

function formatRun(
  { time, who, command, commit, changes, changeCount, outcome, error }: PastRun,
  isVerbose = false,
): string {
  const heading = [
    time.replace('T', ' ').replace(/\.\d+Z$/, ' UTC'),
    who,
    styled('bold', command),
    commit?.replace(/^(\w{10})\w+/, '$1'),
    `${styled(STYLES[outcome], outcome)}, ${counted(changeCount, 'change')}`,
  ];
  const listing = changes.map(({ target, action, kind, name }) => `${target}: ${action} ${kind} ${name}`);
  const shown = isVerbose ? listing : listing.slice(0, 3);
  const more = changeCount > shown.length && `and ${changeCount - shown.length} more`;
  return [heading.filter(Boolean).join('  '), error, ...shown, more].filter(Boolean).join('\n  ');
}

export const commands = {
  async history(_: string[], options: CommonOptions & { limit: string }): Promise<number> {
    const { runs, problems } = await withScope([], { ...options, limit: Number(options.limit) }, history);
    for (const problem of problems) warn(problem);
    const text = runs.map((run) => formatRun(run, options.verbose)).join('\n');
    return conclude(options, { ok: true, runs, problems }, text || 'The servers know of no run.');
  },
};
