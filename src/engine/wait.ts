// The one way to wait.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure, Unavailable } from '../errors.ts';

/**
 * In seconds: for an election that is nearly over, for what should be so already, for a start, and for a boot or for data
 * to move. `--timeout` takes the place of them all.
 */
export const LIMITS = { glance: 10, brief: 30, usual: 120, long: 900 };

export type Limit = keyof typeof LIMITS;

export interface Patience {
  limit?: Limit;
  /** By default, that of what was last seen. */
  cure?: string;
}

/** One look. It throws `Unavailable` with what it saw until the wait is over, so it has no use for a boolean. */
export type Look<T> = () => Promise<T extends boolean ? never : T>;

/** A wait has used up its time. */
export class WaitedOut extends Failure {}

/** Once one of the signals is aborted, it throws that one's reason in place of looking again. */
export async function waitUntil<T>(
  what: string,
  look: Look<T>,
  seconds: number,
  cure?: string,
  signals: Iterable<AbortSignal> = [],
): Promise<T> {
  const start = Date.now();
  for (;;) {
    try {
      return await look();
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (Date.now() - start > seconds * 1000)
        throw new WaitedOut(`Waited ${seconds} s for ${what}. ${error.message}`, cure ?? error.cure);
    }
    for (const signal of signals) signal.throwIfAborted();
    // A tenth of the time so far, so that a wait ends soon after its cause does.
    await sleep(Math.min(1000, Math.max(50, (Date.now() - start) / 10)));
  }
}
