// Stops and starts a member's service, whatever the cluster thinks of it.
import { Failure } from '../../errors.ts';
import { call } from '../compile.ts';
import type { Run } from '../run.ts';
import { asideName, onHost } from './disk.ts';
import type { Roster } from './roster.ts';

/** Stops the service and sets its data aside. */
export async function emptyMember(run: Run, roster: Roster, host: string): Promise<void> {
  const { service, store } = roster;
  await onHost(run, host, [
    call('stop_service', service),
    roster.cleanUp?.(run.stack) ?? '',
    call('set_aside', 'mv', store.folder, asideName(), ...store.parts),
  ]);
}

/** Stops the service until gossip has missed it, where the roster knows how long that takes. */
export async function beMissed(run: Run, { service, missedAfterSeconds }: Roster, host: string): Promise<void> {
  if (missedAfterSeconds === undefined) return;
  await onHost(run, host, [call('stop_service', service), call('sleep', String(missedAfterSeconds))]);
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
