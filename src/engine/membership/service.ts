// Stops and starts a member's service, whatever the cluster thinks of it.
import { Failure } from '../../errors.ts';
import { call } from '../compile.ts';
import type { Run } from '../run.ts';
import { asideName, onHost } from './disk.ts';
import type { Roster } from './roster.ts';
import { forgetTrials } from './trial.ts';

/** Moves what was set aside back to its place. The service is stopped. */
export type PutBack = () => Promise<unknown>;

async function setAside(run: Run, roster: Roster, host: string, parts: string[], cleanUp = ''): Promise<PutBack> {
  const { service, store } = roster;
  const [stop, aside] = [call('stop_service', service), asideName()];
  await onHost(run, host, [stop, cleanUp, call('set_aside', 'mv', store.folder, aside, ...parts)]);
  forgetTrials(run, host);
  return () => onHost(run, host, [stop, call('take_back', store.folder, aside, ...parts)]);
}

/** Stops the service and sets its data aside. */
export function emptyMember(run: Run, roster: Roster, host: string): Promise<PutBack> {
  return setAside(run, roster, host, roster.store.parts, roster.cleanUp?.(run.stack));
}

export function emptyCache(run: Run, roster: Roster, host: string): Promise<PutBack> {
  return setAside(run, roster, host, roster.trial.cache ?? []);
}

/** Starts the service and waits until it has read its data. */
export async function startMember(run: Run, { service, port }: Roster, host: string): Promise<void> {
  const log = await onHost(run, host, [
    `quietly ${call('control_service', 'start', service)}`,
    `${call('within', '60', 'listening', String(port))} || ${call('service_log', service)}`,
  ]);
  if (log)
    throw new Failure(
      `${host}: ${service} did not come up. Its last log lines:\n${log.trimEnd()}`,
      'Fix what they name, then run again.',
    );
}
