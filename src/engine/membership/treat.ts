// Carries out a verdict on one member. Each step can be done again.
import { waitFor } from '../../async.ts';
import { Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import { type RaftCluster, spareServer } from '../quorum.ts';
import type { Change } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Entry, Roster } from './roster.ts';
import { beMissed, emptyMember, startMember } from './service.ts';
import { entriesOf, type Patient, rebuiltIn } from './survey.ts';

const DROP_SECONDS = 60;
const ELECTION_SECONDS = 20;

/** `leaderless` leaves entries for a later survey to find. */
type Outcome = 'done' | 'leaderless';

/** The lines of the plan. */
export function changesFor({ roster: { kind, store }, host: { name }, verdict }: Patient, target: string): Change[] {
  const { rebuild, drop, missingFrom } = verdict;
  const kept = `${rebuild}; what is left is set aside in ${store.folder}`;
  const absent = `it is no ${listed(missingFrom)} in good standing; restarted unless it is back soon`;
  return [
    ...(rebuild ? [{ target: name, action: 'rebuild', kind, name, note: kept }] : []),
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

/** A member stops and loses its data before it loses its place, so it never votes on what it has forgotten. */
export async function treat(run: Run, cluster: RaftCluster, patient: Patient): Promise<Outcome> {
  const { roster, host, verdict } = patient;
  run.disturbed.add(host.name);
  if (verdict.rebuild) {
    await requireSpare(run, cluster, patient);
    await emptyMember(run, roster, host.name);
    rebuiltIn(run, roster).add(host.name);
  }
  for (const entry of verdict.drop) {
    if ((await dropEntry(run, roster, entry)) === 'leaderless') return 'leaderless';
  }
  if (verdict.missingFrom.length > 0) await roster.prompt?.(run, host);
  return 'done';
}

export async function restart(run: Run, cluster: RaftCluster, patient: Patient): Promise<void> {
  const { roster, host, verdict } = patient;
  run.disturbed.add(host.name);
  await requireSpare(run, cluster, patient);
  if (!verdict.rebuild) await beMissed(run, roster, host.name);
  await startMember(run, roster, host.name);
}
