// Carries out a verdict on one member. Each step can be done again.
import { waitFor } from '../../async.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import { call } from '../compile.ts';
import { type RaftCluster, spareServer } from '../quorum.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import { asideName, onHost } from './disk.ts';
import type { Entry } from './roster.ts';
import { type Patient, rebuiltIn } from './survey.ts';

const DROP_SECONDS = 60;

/** The lines of the plan. */
export function changesFor({ roster: { kind, store }, host: { name }, verdict }: Patient, target: string): Change[] {
  const { rebuild, drop, missingFrom } = verdict;
  const kept = `${rebuild}; what is left is set aside in ${store.folder}`;
  const absent = `it is no ${listed(missingFrom)} in good standing; restarted unless it is back soon`;
  return [
    ...(rebuild ? [{ target: name, action: 'rebuild', kind, name, note: kept }] : []),
    ...drop.map(({ list, address }) => ({
      target,
      action: 'remove',
      kind: list,
      name,
      note: `stale${address ? `, at ${address}` : ''}`,
    })),
    ...(missingFrom.length > 0 ? [{ target: name, action: 'rejoin', kind, name, note: absent }] : []),
  ];
}

/** An entry may go by itself meanwhile, and the cluster then refuses to drop it. The next survey tells. */
async function dropEntry(entry: Entry): Promise<true> {
  return waitFor(`the ${entry.list} of ${entry.host ?? entry.address} to be removed`, DROP_SECONDS, async () => {
    try {
      await entry.drop();
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      if (!/not found|does not exist|unknown/i.test(error.message)) throw new Unavailable(error.message);
    }
    return true as const;
  });
}

async function requireSpare(run: Run, cluster: RaftCluster, { host, isUp }: Patient): Promise<void> {
  if (isUp && host.roles.includes('server')) await spareServer(run, cluster, host);
}

/** A member stops and loses its data before it loses its place, so it never votes on what it has forgotten. */
export async function treat(run: Run, cluster: RaftCluster, patient: Patient): Promise<void> {
  const { roster, host, verdict } = patient;
  run.disturbed.add(host.name);
  const { service, store } = roster;
  const cleanUp = roster.cleanUp?.(run.stack) ?? '';
  if (verdict.rebuild) {
    await requireSpare(run, cluster, patient);
    const aside = call('set_aside', 'mv', store.folder, asideName(), ...store.parts);
    await onHost(run, host.name, [call('stop_service', service), cleanUp, aside]);
    rebuiltIn(run, roster).add(host.name);
  }
  for (const entry of verdict.drop) await dropEntry(entry);
}

export async function restart(run: Run, cluster: RaftCluster, patient: Patient): Promise<void> {
  const { roster, host } = patient;
  run.disturbed.add(host.name);
  await requireSpare(run, cluster, patient);
  const lines = [
    `quietly ${call('control_service', 'start', roster.service)}`,
    `${call('within', '60', 'listening', String(roster.port))} || ${call('service_log', roster.service)}`,
  ];
  const log = await onHost(run, host.name, lines);
  if (log)
    throw new Failure(
      `${host.name}: ${roster.service} did not come up. Its last log lines:\n${log.trimEnd()}`,
      'Fix what they name, then run again.',
    );
}
