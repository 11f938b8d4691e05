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

/** Runs a command line and gives its exit code. */
export async function main(argv: string[]): Promise<number> {
  let exitCode = 0;
  try {
    const program = createProgram((code) => (exitCode = code));
    await program.hook('preAction', outliveReaders).parseAsync(argv);
    return exitCode;
  } catch (error) {
    const isParsers = error instanceof CommanderError;
    // `--help` and `--version` end this way too.
    if (isParsers && error.exitCode === 0) return 0;
    outliveReaders();
    const { reportFailure, reportUsage } = await import('./failure.ts');
    return isParsers ? reportUsage(error, argv.includes('--json')) : reportFailure(error, argv.includes('--json'));
  }
}
