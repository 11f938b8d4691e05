// Carries out a verdict on one member. Each step can be done again.
import { waitFor } from '../../async.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import type { Return } from '../component.ts';
import { spareHost } from '../disturb.ts';
import { type RaftCluster, spareServer } from '../quorum.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Entry, Roster } from './roster.ts';
import { movesData } from './rules.ts';
import { beMissed, emptyCache, emptyMember, type PutBack, startMember } from './service.ts';
import { entriesOf, type Patient, rebuiltIn } from './survey.ts';

const DROP_SECONDS = 60;
const ELECTION_SECONDS = 20;

/** `leaderless` leaves entries for a later survey to find. */
type Outcome = 'done' | 'leaderless';

/** The lines of the plan. */
export function changesFor({ roster: { kind, store }, host: { name }, verdict }: Patient, target: string): Change[] {
  const { rebuild, refresh, drop, missingFrom } = verdict;
  const kept = `${rebuild}; what is left is set aside in ${store.folder}`;
  const absent = `it is no ${listed(missingFrom)} in good standing; restarted unless it is back soon`;
  return [
    ...(rebuild ? [{ target: name, action: 'rebuild', kind, name, note: kept }] : []),
    ...(refresh
      ? [{ target: name, action: 'repair', kind, name, note: `${refresh}; that is set aside in ${store.folder}` }]
      : []),
    ...drop.map(({ list, address, label }) => ({
      target,
      action: 'remove',
      kind: list,
      name,
      note: `stale${label ? `: ${label}` : ''}${address ? `, at ${address}` : ''}`,
    })),
    ...(missingFrom.length > 0 ? [{ target: name, action: 'rejoin', kind, name, note: absent }] : []),
  ];
}

/** An entry may go by itself meanwhile, and the cluster then refuses to drop it. The next survey tells. */
async function askToDrop(entry: Entry): Promise<void> {
  try {
    await entry.drop();
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    if (!/not found|does not exist|unknown/i.test(error.message)) throw new Unavailable(error.message);
  }
}

/** A leader still gives its lists for some seconds after it has lost its quorum, and then nobody can change them. */
function dropEntry(run: Run, roster: Roster, entry: Entry): Promise<Outcome> {
  const start = Date.now();
  return waitFor<Outcome>(
    `the ${entry.list} of ${entry.host ?? entry.address} to be removed`,
    DROP_SECONDS,
    async () => {
      if (Date.now() - start > ELECTION_SECONDS * 1000 && !(await entriesOf(run, roster))) return 'leaderless';
      await askToDrop(entry);
      return 'done';
    },
  );
}

async function requireSpare(run: Run, cluster: RaftCluster, { host, isUp }: Patient): Promise<void> {
  if (isUp && host.roles.includes('server')) await spareServer(run, cluster, host);
}

/** What a member has left running ends with its earlier life, as if Docker had stopped. So the last host's must be back first. */
async function requireSpareTasks(run: Run, { roster, host, verdict }: Patient): Promise<void> {
  if (!roster.cleanUp || (!verdict.rebuild && verdict.drop.length === 0)) return;
  const last = run.once(requireSpareTasks, (): { host?: string; comeBack?: Return } => ({}));
  if (last.host === host.name) return;
  await last.comeBack?.();
  Object.assign(last, { host: host.name, comeBack: await spareHost(run, host, ['docker']) });
}

/** A member stops and loses its data before it loses its place, so it never votes on what it has forgotten. */
export async function treat(run: Run, cluster: RaftCluster, patient: Patient, undo: PutBack[] = []): Promise<Outcome> {
  const { roster, host, verdict } = patient;
  await requireSpareTasks(run, patient);
  run.disturbed.add(host.name);
  if (verdict.rebuild) {
    await requireSpare(run, cluster, patient);
    undo.push(await emptyMember(run, roster, host.name));
    rebuiltIn(run, roster).add(host.name);
  }
  if (verdict.refresh) undo.push(await emptyCache(run, roster, host.name));
  for (const entry of verdict.drop) {
    if ((await dropEntry(run, roster, entry)) === 'leaderless') return 'leaderless';
  }
  if (verdict.missingFrom.length > 0) await roster.prompt?.(run, host);
  return 'done';
}

/** Starts a member whose data was blamed. If it still fails, the data was not the only cause, and goes back. */
export async function startOrPutBack(run: Run, { roster, host }: Patient, undo: PutBack[]): Promise<void> {
  try {
    await startMember(run, roster, host.name);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    for (const putBack of undo.toReversed()) await putBack();
    throw new Failure(`${error.message}\nSetting its data aside did not help, so that is back in place.`, error.cure);
  }
}

export async function restart(run: Run, cluster: RaftCluster, patient: Patient): Promise<void> {
  const { roster, host, verdict } = patient;
  run.disturbed.add(host.name);
  await requireSpare(run, cluster, patient);
  if (!movesData(verdict)) await beMissed(run, roster, host.name);
  await startMember(run, roster, host.name);
}
