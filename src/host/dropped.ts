import { setTimeout as sleep } from 'node:timers/promises';
import { Unavailable } from '../errors.ts';

/** An sshd hung up before the login began, as it does over its MaxStartups. Nothing has run, so it is safe to retry. */
export class Dropped extends Unavailable {}

const PAUSES_MS = [100, 400, 1000, 2000, 3000, 4000];
/** A login that takes longer than this holds up the others no more. */
const TURN_MS = 2000;

/** Logs in at once. Logins that are dropped try again one at a time, for about ten seconds. */
export type Retry = <T>(login: () => Promise<T>) => Promise<T>;

/** A run has one for all its hosts, because any of them may share a jump host. */
export function loginQueue(): Retry {
  let turns: Promise<unknown> = Promise.resolve();
  function inTurn<T>(login: () => Promise<T>): Promise<T> {
    const result = turns.then(login);
    turns = turns.then(() => Promise.race([result.catch(() => {}), sleep(TURN_MS, undefined, { ref: false })]));
    return result;
  }
  return async (login) => {
    for (let tries = 0; ; tries++) {
      try {
        return await (tries === 0 ? login() : inTurn(login));
      } catch (error) {
        if (!(error instanceof Dropped) || tries === PAUSES_MS.length) throw error;
        await sleep(PAUSES_MS[tries]);
      }
    }
  };
}
