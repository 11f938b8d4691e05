import { CommanderError } from 'commander';
import { createProgram } from './program.ts';

async function report(error: unknown, asJson: boolean): Promise<number> {
  const isParsers = error instanceof CommanderError;
  // `--help` and `--version` end this way too.
  if (isParsers && error.exitCode === 0) return 0;
  const { reportFailure, reportUsage } = await import('./failure.ts');
  return isParsers ? reportUsage(error, asJson) : reportFailure(error, asJson);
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
