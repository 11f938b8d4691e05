import { UsageFailure } from '../errors.ts';
import { askUnseen, isInteractive } from '../terminal.ts';

let typed: Promise<string> | undefined;

/** The passphrase from the environment, or else asked once in a run. A new one is asked twice, against a slip. */
export async function passphrase(use: 'existing' | 'new'): Promise<string> {
  if (process.env.WARREN_PASSPHRASE) return process.env.WARREN_PASSPHRASE;
  if (!isInteractive()) {
    throw new UsageFailure('A passphrase is needed, and there is no terminal to ask on.', 'Set WARREN_PASSPHRASE.');
  }
  return (typed ??= ask(use));
}

function given(value: string | undefined): string {
  if (!value) throw new UsageFailure('No passphrase was given.', 'Type it when asked, or set WARREN_PASSPHRASE.');
  return value;
}

function ask(use: 'existing' | 'new'): Promise<string> {
  return askUnseen(async (answer) => {
    const first = given(await answer(use === 'new' ? 'New passphrase: ' : 'Passphrase: '));
    if (use === 'new' && first !== given(await answer('The same again: '))) {
      throw new UsageFailure('The two passphrases differ.', 'Run the command again.');
    }
    return first;
  });
}
