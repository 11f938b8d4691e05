// The one way to wait.
import { backOff } from '../async.ts';
import { Failure, Unavailable } from '../errors.ts';

/** In seconds: for what should be so already, for a start or an election, and for brokers and data to move. */
export const LIMITS = { brief: 30, usual: 120, long: 600 };

export interface Patience {
  limit?: keyof typeof LIMITS;
  /** By default, that of what was last seen. */
  cure?: string;
}

/** One look. It throws `Unavailable` with what it saw until the wait is over, so it has no use for a boolean. */
export type Look<T> = () => Promise<T extends boolean ? never : T>;

export async function waitUntil<T>(what: string, look: Look<T>, seconds: number, cure?: string): Promise<T> {
  const start = Date.now();
  for (;;) {
    try {
      return await look();
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (Date.now() - start > seconds * 1000)
        throw new Failure(`Waited ${seconds} s for ${what}. ${error.message}`, cure ?? error.cure);
    }
    await backOff(start);
  }
}
