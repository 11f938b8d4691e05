import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { UsageFailure } from '../errors.ts';

let typed: Promise<string> | undefined;

/** The passphrase from the environment, or else asked once in a run. A new one is asked twice, against a slip. */
export async function passphrase(use: 'existing' | 'new'): Promise<string> {
  if (process.env.WARREN_PASSPHRASE) return process.env.WARREN_PASSPHRASE;
  if (!process.stdin.isTTY || !process.stderr.isTTY) {
    throw new UsageFailure('A passphrase is needed, and there is no terminal to ask on.', 'Set WARREN_PASSPHRASE.');
  }
  return (typed ??= ask(use));
}

async function ask(use: 'existing' | 'new'): Promise<string> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: silence, terminal: true, historySize: 0 });
  // Ctrl-C and Ctrl-D both end the lines.
  const lines = terminal[Symbol.asyncIterator]();
  const answer = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { value } = await lines.next();
    process.stderr.write('\n');
    if (!value) throw new UsageFailure('No passphrase was given.', 'Type it when asked, or set WARREN_PASSPHRASE.');
    return value;
  };
  try {
    const first = await answer(use === 'new' ? 'New passphrase: ' : 'Passphrase: ');
    if (use === 'new' && first !== (await answer('The same again: '))) {
      throw new UsageFailure('The two passphrases differ.', 'Run the command again.');
    }
    return first;
  } finally {
    terminal.close();
  }
}
