import { createInterface } from 'node:readline/promises';
import type { Confirm } from '../api/session.ts';
import { formatBriefly, summariseChanges } from './changes.ts';
import type { Display } from './progress.ts';

/** Asks on the terminal. Ctrl-D and Ctrl-C give undefined. */
export async function ask(question: string): Promise<string | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<undefined>((resolve) => terminal.once('close', () => resolve(undefined)));
  try {
    return (await Promise.race([terminal.question(question).catch(() => undefined), closed]))?.trim();
  } finally {
    terminal.close();
  }
}

/** Shows the plan on standard error and, unless `yes`, asks. */
export function confirmation(progress: Display, yes: boolean | undefined, verb: string): Confirm {
  return async (changes) => {
    progress.stop();
    progress.beginChanges();
    if (yes) {
      progress.note(`Planned ${summariseChanges(changes)}`);
      const grave = changes.filter(({ irreversible }) => irreversible);
      if (grave.length > 0) process.stderr.write(`This cannot be undone:\n${formatBriefly(grave, process.stderr)}\n`);
      return true;
    }
    process.stderr.write(`${formatBriefly(changes, process.stderr)}\n`);
    return /^y(es)?$/i.test(
      (await ask(`${verb} ${changes.length === 1 ? 'this change' : `these ${changes.length} changes`}? [y/N] `)) ?? '',
    );
  };
}
