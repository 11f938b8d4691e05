import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';

export function isInteractive(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

/** Asks on the terminal without showing what is typed. After Ctrl-C or Ctrl-D an answer is undefined. */
export async function askUnseen<T>(
  dialogue: (answer: (prompt: string) => Promise<string | undefined>) => Promise<T>,
): Promise<T> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: silence, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  try {
    return await dialogue(async (prompt) => {
      process.stderr.write(prompt);
      const { value } = await lines.next();
      process.stderr.write('\n');
      return value;
    });
  } finally {
    terminal.close();
  }
}
