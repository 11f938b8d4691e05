import { CommanderError } from 'commander';
import { createProgram } from './program.ts';

/** A reader that has seen enough, such as `head`, must not end a change half way. */
function outliveReaders(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') throw error;
    });
  }
}

async function report(error: unknown, asJson: boolean): Promise<number> {
  const isParsers = error instanceof CommanderError;
  // `--help` and `--version` end this way too.
  if (isParsers && error.exitCode === 0) return 0;
  outliveReaders();
  const { reportFailure, reportUsage } = await import('./failure.ts');
  return isParsers ? reportUsage(error, asJson) : reportFailure(error, asJson);
}

/** Runs a command line and gives its exit code. */
export async function main(argv: string[]): Promise<number> {
  let exitCode = 0;
  try {
    await createProgram((code) => (exitCode = code))
      .hook('preAction', outliveReaders)
      .parseAsync(argv);
    return exitCode;
  } catch (error) {
    return report(error, argv.includes('--json'));
  }
}
