// Membership as a resource: compared in the plan, mended before the hosts' files change, and awaited after.
import { ifAvailable, waitFor } from '../../async.ts';
import type { ComponentName } from '../../components/names.ts';
import { Unavailable } from '../../errors.ts';
import { sameAddress } from '../../net/address.ts';
import { listed } from '../../text/words.ts';
import { type RaftCluster, servingVoters } from '../quorum.ts';
import type { ApiResource, Change, Pending } from '../resources.ts';
import type { Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { knownServers, QuorumLost, serverFates } from './loss.ts';
import { type Members, mendingKey, recordMembers, unrecorded } from './record.ts';
import type { Entry, Roster } from './roster.ts';
import { graceSeconds, hasLostQuorum, movesData, peersOf } from './rules.ts';
import type { PutBack } from './service.ts';
import { entriesOf, type Patient, patientsOf } from './survey.ts';
import { changesFor, restart, startOrPutBack, treat } from './treat.ts';
import { forgetTrials } from './trial.ts';

/** A component's raft cluster, and its kinds of members. The first is the servers'. */
export interface Subject {
  name: ComponentName;
  cluster: RaftCluster;
  rosters: [Roster, ...Roster[]];
}

/** Gossip takes a name back under a new address only a minute or two after its death. */
const SETTLE_SECONDS = 240;

function recordOf(run: Run, { name, rosters: [{ voters }] }: Subject): Members {
  return voters ? knownServers(run, name, voters) : {};
}

/** A server keeps its old address in the record until raft has only the new one. */
function updateRecord(run: Run, subject: Subject, entries: Entry[]): void {
  const before = recordOf(run, subject);
  const members = run.stack.servers.flatMap(({ name, address }) => {
    const peers = peersOf({ name, address }, entries);
    const isOld = peers.every((peer) => sameAddress(peer.address, before[name]));
    if (isOld && Object.hasOwn(before, name) && !sameAddress(before[name], address)) return [[name, before[name]]];
    return peers.length > 0 ? [[name, address]] : [];
  });
  recordMembers(run.state, subject.name, Object.fromEntries(members));
}

async function recordServers(run: Run, subject: Subject): Promise<void> {
  const entries = await entriesOf(run, subject.rosters[0]);
  if (entries) updateRecord(run, subject, entries);
}

/** Throws where a mend could lose data. Says whether there is a cluster at all. */
async function existsWithoutLeader(run: Run, { name, cluster, rosters: [servers] }: Subject): Promise<boolean> {
  const fates = await serverFates(run, name, servers);
  if (!fates) return true;
  if (hasLostQuorum(Object.values(fates))) throw new QuorumLost([{ component: name, program: cluster.program, fates }]);
  if (Object.values(fates).some((fate) => fate !== 'empty')) return true;
  recordMembers(run.state, name, {});
  return false;
}

/** The components whose lists this run has failed to read. What only those show has then gone unseen. */
function unread(run: Run): Set<ComponentName> {
  return run.once(unread, () => new Set());
}

async function findPatients(run: Run, subject: Subject, hasFailed = false): Promise<Patient[]> {
  const record = recordOf(run, subject);
  if (Object.keys(record).length === 0) return [];
  const lists = await Promise.all(subject.rosters.map((roster) => entriesOf(run, roster)));
  if (lists.includes(undefined)) unread(run).add(subject.name);
  if (!lists[0] && !(await existsWithoutLeader(run, subject))) return [];
  const found = await Promise.all(
    subject.rosters.map((roster, index) => patientsOf(run, roster, record, lists[index], hasFailed)),
  );
  if (lists[0]) updateRecord(run, subject, lists[0]);
  return found.flat();
}

/** Once the leader is gone, the lists wait for `settle`: the phases between may start the servers that elect one. */
async function treatAll(run: Run, subject: Subject, patients: Patient[]): Promise<void> {
  const { name, cluster } = subject;
  run.state.set(mendingKey(name), 'begun');
  await run.state.save();
  let hasLeader = true;
  for (const host of new Set(patients.map((patient) => patient.host))) {
    const own = patients.filter((patient) => patient.host === host);
    const undo: PutBack[] = [];
    for (const patient of own) {
      const [first] = changesFor(patient, name);
      run.progress.step(name, `${cluster.program} members: ${first?.action} ${first?.kind} ${first?.name}`);
      const verdict = hasLeader ? patient.verdict : { ...patient.verdict, drop: [] };
      if ((await treat(run, cluster, { ...patient, verdict }, undo)) === 'done') continue;
      hasLeader = false;
      await existsWithoutLeader(run, subject);
      run.progress.note(`${cluster.program} has lost its leader. Stale members are removed once it has one again.`);
    }
    const tried = own.find(({ verdict }) => verdict.isTried);
    if (tried) await startOrPutBack(run, tried, undo);
  }
}

/** Comes first. Unless a trial has started it, a rebuilt member stays stopped until its component has put its files right. */
export function membership(subject: Subject): ApiResource {
  const { name, cluster } = subject;
  return {
    kind: cluster.program,
    name: 'members',
    isMend: true,
    async observe(run): Promise<Pending | undefined> {
      const patients = await findPatients(run, subject);
      if (patients.length === 0)
        return run.state.get(mendingKey(name))
          ? { action: 'await', note: 'a mend was interrupted', perform: async () => {} }
          : undefined;
      const changes = patients.flatMap((patient) => changesFor(patient, name));
      return { action: 'mend', changes, perform: () => treatAll(run, subject, patients) };
    },
  };
}

/** After a start that failed: mends the members whose data is the cause, each once in a run, and gives those changes. */
export async function rescue(run: Run, subject: Subject): Promise<Change[]> {
  const rescued = run.once(rescue, () => new Set<string>());
  const keyOf = ({ roster, host }: Patient): string => `${roster.kind} ${host.name}`;
  for (const { name } of run.stack.hosts) forgetTrials(run, name);
  const found = await findPatients(run, subject, true);
  const patients = found.filter((patient) => movesData(patient.verdict) && !rescued.has(keyOf(patient)));
  for (const patient of patients) rescued.add(keyOf(patient));
  if (patients.length > 0) await treatAll(run, subject, patients);
  return patients.flatMap((patient) => changesFor(patient, subject.name));
}

async function withoutVote(run: Run, { cluster, rosters: [servers] }: Subject): Promise<Host[]> {
  const voters = await servingVoters(run, cluster);
  return servers.hosts(run.stack).filter((host) => !voters.includes(host.name));
}

/** What it mends meanwhile is added to `made`. */
async function settle(run: Run, subject: Subject, made: Change[]): Promise<void> {
  const { name, cluster } = subject;
  let restarted = Date.now();
  await waitFor(`${cluster.program} to have all its members`, SETTLE_SECONDS, async () => {
    await run.onEach(run.stack.servers, async (server) => cluster.revive && ifAvailable(cluster.revive(run, server)));
    const patients = await findPatients(run, subject);
    const waited = (Date.now() - restarted) / 1000;
    for (const patient of patients) {
      await treat(run, cluster, patient);
      if (movesData(patient.verdict)) made.push(...changesFor(patient, name));
      if (!movesData(patient.verdict) && waited <= graceSeconds(patient.verdict)) continue;
      await restart(run, cluster, patient);
      restarted = Date.now();
    }
    const servers = await withoutVote(run, subject);
    const missing = [...new Set([...patients.map(({ host }) => host), ...servers].map((host) => host.name))];
    if (missing.length === 0) return true;
    run.progress.step(name, `${cluster.program} members: waiting for ${listed(missing)}`);
    throw new Unavailable(`It is without ${listed(missing)}.`, 'Run `warrenctl status` for the cause.');
  });
  // A server may have joined between the last look at the lists and the count of the voters.
  await recordServers(run, subject);
  run.state.delete(mendingKey(name));
}

/** A server that has just replaced its earlier self is on every list, and has no vote yet. */
async function needsWait(run: Run, subject: Subject): Promise<boolean> {
  return (await findPatients(run, subject)).length > 0 || (await withoutVote(run, subject)).length > 0;
}

/** Comes last. It mends what only a leader could show, waits for those that join or come back, and records the servers. */
export function membershipAfter(subject: Subject): ApiResource {
  return {
    kind: subject.cluster.program,
    name: 'members',
    isMend: true,
    followsUp: true,
    async observe(run) {
      const changes: Change[] = [];
      if (unread(run).delete(subject.name) && (await needsWait(run, subject)))
        run.state.set(mendingKey(subject.name), 'begun');
      // A server that its cluster had already dropped needs no mend, and joins as a new one does.
      const isUnsettled = (): boolean =>
        run.state.get(mendingKey(subject.name)) !== undefined ||
        unrecorded(subject.rosters[0].hosts(run.stack), recordOf(run, subject)).length > 0;
      if (!isUnsettled()) await recordServers(run, subject);
      return isUnsettled() ? { action: 'await', changes, perform: () => settle(run, subject, changes) } : undefined;
    },
  };
}
