// Ends a wait as soon as the hosts show that it cannot end well.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../errors.ts';
import type { Component } from '../component.ts';
import { type Cause, wordsOf } from '../loop/decision.ts';
import { lostQuorums } from '../membership/loss.ts';
import type { Run } from '../run.ts';
import { hostCauses, lossCause, orNothing } from './causes.ts';

/** Most waits are over before the first look. */
const LOOK_SECONDS = 10;
/** What no further waiting mends. */
const HOPELESS = /^(disk\.|memory\.killed|service\.|quorum\.)/;

async function hopeless(run: Run, components: Component[]): Promise<Cause[]> {
  const names = components.map(({ name }) => name);
  const [losses, causes] = await Promise.all([
    orNothing(lostQuorums(run, names)),
    hostCauses(run, components, { triesData: false }),
  ]);
  return [...losses.map(lossCause), ...causes].filter(({ id }) => HOPELESS.test(id));
}

/** The causes that two looks in a row have shown, since one may catch a service as it restarts. */
async function watch(run: Run, components: Component[], signal: AbortSignal): Promise<Cause[]> {
  let before: Cause[] = [];
  for (;;) {
    await sleep((before.length > 0 ? 2 : LOOK_SECONDS) * 1000, undefined, { signal });
    const now = await hopeless(run, components);
    const lasting = now.filter((cause) =>
      before.some(({ id, host, component }) => id === cause.id && host === cause.host && component === cause.component),
    );
    if (lasting.length > 0) return lasting;
    before = now;
  }
}

/** A wait was given up for these causes. */
export class Hopeless extends Failure {
  constructor(causes: Cause[]) {
    super(...wordsOf(causes));
  }
}

/** Does the work. Its waits throw `Hopeless` once one of these components shows a cause that waiting does not mend. */
export async function unlessHopeless<T>(run: Run, components: Component[], work: () => Promise<T>): Promise<T> {
  if (components.length === 0) return work();
  const [done, doomed] = [new AbortController(), new AbortController()];
  // The watch ends by being aborted, and one that fails leaves the wait its own deadline.
  watch(run, components, done.signal).then(
    (causes) => doomed.abort(new Hopeless(causes)),
    () => {},
  );
  return run.givingUpOn(doomed.signal, work).finally(() => done.abort());
}
