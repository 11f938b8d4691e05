import { CommanderError } from 'commander';
import { Failure } from '../errors.ts';
import { createProgram } from './program.ts';

const USAGE = 2;

function report(error: unknown, asJson: boolean): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : USAGE;
  const failure =
    error instanceof Failure
      ? error
      : new Failure(
          `Unexpected: ${error instanceof Error ? error.stack : String(error)}`,
          'This is a fault in warrenctl.',
        );
  const { message, cure, exitCode } = failure;
  process.stderr.write(`${message}\n${cure ? `${cure}\n` : ''}`);
  if (asJson) {
    const faults = 'faults' in failure ? failure.faults : undefined;
    process.stdout.write(`${JSON.stringify({ ok: false, error: { message, cure, faults } }, null, 2)}\n`);
  }
  return exitCode;
}

/** Runs a command line and gives its exit code. */
export async function main(argv: string[]): Promise<number> {
  // A reader that has seen enough, such as `head`, must not end a change half way.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') throw error;
    });
  }
  let exitCode = 0;
  try {
    await createProgram((code) => (exitCode = code)).parseAsync(argv);
    return exitCode;
  } catch (error) {
    return report(error, argv.includes('--json'));
  }
}
