/** An expected failure. The CLI prints its message and cure, and never a stack trace. */
export class Failure extends Error {
  readonly exitCode: number = 1;
  readonly cure: string | undefined;

  constructor(message: string, cure?: string) {
    super(message);
    this.cure = cure;
  }
}

/** The command line or the configuration is wrong. */
export class UsageFailure extends Failure {
  override readonly exitCode: number = 2;
}

/** A host or service does not answer, or is not ready to. Trying later, or elsewhere, may work. */
export class Unavailable extends Failure {}

/** Nothing answers at a host's SSH port. Not for a host that refuses the login, or one whose jump host is down. */
export class Unreachable extends Unavailable {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A system error's code, such as ENOENT, or the empty string. */
export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}
