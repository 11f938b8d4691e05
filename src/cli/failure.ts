import type { CommanderError } from 'commander';
import { Failure, UsageFailure } from '../errors.ts';
import { printJson, warn } from './style.ts';

function printAsJson(failure: Failure): void {
  const { message, cure } = failure;
  const { faults, obstacles } = failure as { faults?: unknown; obstacles?: unknown };
  printJson({ ok: false, error: { message, cure, faults, obstacles } });
}

/** Says what went wrong and how to mend it, and gives the exit code. */
export function reportFailure(error: unknown, asJson: boolean): number {
  const trace = error instanceof Error ? error.stack : String(error);
  const failure =
    error instanceof Failure ? error : new Failure(`Unexpected: ${trace}`, 'This is a fault in warrenctl.');
  warn([failure.message, failure.cure].filter(Boolean).join('\n'));
  if (asJson) printAsJson(failure);
  return failure.exitCode;
}

/** The same for a command line that the parser refused, and has already explained on standard error. */
export function reportUsage({ code, message }: CommanderError, asJson: boolean): number {
  const reason = code === 'commander.help' ? 'no command was given' : message.replace(/^error: /, '');
  const failure = new UsageFailure(reason, 'Add --help for usage.');
  if (asJson) printAsJson(failure);
  return failure.exitCode;
}
