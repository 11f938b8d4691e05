// Compares one roster with its cluster's lists and its hosts' disks. Changes nothing.
import { ifAvailable } from '../../async.ts';
import { sameAddress } from '../../net/address.ts';
import { unlessRefused } from '../../net/api.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { dataOn, serviceOn } from './disk.ts';
import type { Members } from './record.ts';
import type { Entry, Roster } from './roster.ts';
import { isSound, type Seen, type Verdict, verdictOn } from './rules.ts';
import { damageOn } from './trial.ts';

export interface Patient {
  roster: Roster;
  host: Host;
  isUp: boolean;
  verdict: Verdict;
}

/** Undefined where the cluster has no leader, or does not know the state's token. */
export function entriesOf(run: Run, roster: Roster): Promise<Entry[] | undefined> {
  return ifAvailable(unlessRefused(roster.entries(run), 403));
}

/** The hosts whose member of this roster has been rebuilt in this run. */
export function rebuiltIn(run: Run, { kind }: Roster): Set<string> {
  return run.once(`rebuilt: ${kind}`, () => new Set());
}

/** A cluster goes on listing a member that does not start: a server for good, and a client until it misses its heartbeats. */
async function answers(run: Run, { voters, port }: Roster, host: Host): Promise<boolean> {
  if (voters) return (await ifAvailable(voters.seesLeader(run, host))) !== undefined;
  return (await run.connection(host.name)).live.listening.has(port);
}

/** The members that need something. Only those cost a round trip. `hasFailed` says that a start has just failed. */
export async function patientsOf(
  run: Run,
  roster: Roster,
  record: Members,
  entries: Entry[] | undefined,
  hasFailed = false,
): Promise<Patient[]> {
  const found = await run.onEach(roster.hosts(run.stack), async (host): Promise<Patient[]> => {
    const { name, address } = host;
    const former = Object.hasOwn(record, name) && !sameAddress(record[name], address) ? record[name] : undefined;
    const isRebuilt = rebuiltIn(run, roster).has(name);
    const seen: Seen = { name, address, former, isRebuilt, data: await dataOn(run, name, roster.store), isUp: true };
    const seemsSound = entries && !hasFailed && isSound(verdictOn(seen, roster, entries));
    if (seemsSound && (await answers(run, roster, host))) return [];
    const { isUp, isFailing } = await serviceOn(run, name, roster.service, roster.port);
    const damage = !isUp && (isFailing || hasFailed) ? await damageOn(run, roster, name) : undefined;
    const verdict = verdictOn({ ...seen, isUp, damage }, roster, entries);
    return isSound(verdict) ? [] : [{ roster, host, isUp, verdict }];
  });
  return found.flat();
}
