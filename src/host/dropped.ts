import { setTimeout as sleep } from 'node:timers/promises';
import { Unavailable } from '../errors.ts';

/** An sshd hung up before the login began, as it does over its MaxStartups. Nothing has run, so it is safe to retry. */
export class Dropped extends Unavailable {}

const PAUSES_MS = [100, 400, 1000, 2000, 3000, 4000];
/** A login that takes longer than this holds up the others no more. */
const TURN_MS = 2000;

// One queue for all hosts, because any of them may share a jump host.
let turns: Promise<unknown> = Promise.resolve();

function inTurn<T>(login: () => Promise<T>): Promise<T> {
  const turn = turns;
  const result = turn.then(login);
  turns = turn.then(() => Promise.race([result.catch(() => {}), sleep(TURN_MS, undefined, { ref: false })]));
  return result;
}

/** Logs in at once. Logins that are dropped try again one at a time, for about ten seconds. */
export async function despiteDrops<T>(login: () => Promise<T>): Promise<T> {
  for (let tries = 0; ; tries++) {
    try {
      return await (tries === 0 ? login() : inTurn(login));
    } catch (error) {
      if (!(error instanceof Dropped) || tries === PAUSES_MS.length) throw error;
      await sleep(PAUSES_MS[tries]);
    }
  }
}
