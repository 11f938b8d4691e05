// A lost quorum: finding it within seconds, and saying what to do.
import { ifAvailable } from '../../async.ts';
import type { ComponentName } from '../../config/components.ts';
import { withNeeds } from '../../config/needs.ts';
import { Failure, Unavailable, Unreachable } from '../../errors.ts';
import { sameAddress } from '../../net/address.ts';
import { listed } from '../../text/words.ts';
import { quorumOf } from '../quorum-rules.ts';
import { addressKey, type Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { dataOn, serviceOn } from './disk.ts';
import { cureForAbsent, type Fate, type Loss, QuorumLost } from './fates.ts';
import { addressesOf, type Members, recordedMembers, recordMembers, remembered, unrecorded } from './record.ts';
import { entriesOf, type Roster, type Voters } from './roster.ts';
import { peersOf } from './rules.ts';
import { damageOn } from './trial.ts';

/** The fate of a member that this run is not connected to. One that it was not asked to look at is taken for whole. */
export function fateFromAfar(run: Run, name: string): Fate {
  if (!Object.hasOwn(run.config.hosts, name)) return 'dropped';
  return run.unreachable.has(name) ? 'silent' : 'whole';
}

/** The servers in the record. Where an earlier warrenctl kept none, it is made from what the state knows. */
export function knownServers(run: Run, component: ComponentName, voters: Voters): Members {
  if (!recordedMembers(run, component) && voters.wasFounded(run))
    recordMembers(run.state, component, remembered(run, run.stack.servers));
  return recordedMembers(run, component) ?? {};
}

/** The record, and the servers that have joined since: after a run was interrupted, or with another copy of the state. */
async function presentServers(run: Run, roster: Roster, record: Members): Promise<Members> {
  const others = unrecorded(run.stack.servers, record);
  const entries = (others.length > 0 ? await entriesOf(run, roster) : undefined) ?? [];
  return { ...record, ...addressesOf(others.filter((server) => peersOf(server, entries).length > 0)) };
}

async function fateOf(run: Run, roster: Roster, voters: Voters, host: Host, recorded: string): Promise<Fate> {
  const [data, service, isEmpty] = await Promise.all([
    dataOn(run, host.name, roster.store),
    serviceOn(run, host.name, roster.service, roster.port),
    ifAvailable(voters.isEmpty(run, host)),
  ]);
  if (data.state === 'none' || isEmpty) return 'empty';
  if (data.state === 'partial') return 'damaged';
  if (service.isFailing && (await damageOn(run, roster, host.name))?.isInCache === false) return 'damaged';
  return sameAddress(recorded, host.address) ? 'whole' : 'moved';
}

/** How each server of the record stands. Undefined where there is a leader, which takes no round trip to see. */
export async function serverFates(
  run: Run,
  component: ComponentName,
  roster: Roster,
): Promise<Loss['fates'] | undefined> {
  const { voters } = roster;
  if (!voters || roster.hosts(run.stack).length === 0) return undefined;
  const record = await presentServers(run, roster, knownServers(run, component, voters));
  const hosts = run.stack.hosts.filter(({ name }) => Object.hasOwn(record, name));
  if (hosts.length === 0) return undefined;
  // One that has moved may still lead, but under an address that nobody can follow.
  const stayed = hosts.filter(({ name, address }) => sameAddress(record[name], address));
  const leaders = await run.onEach(stayed, (host) => ifAvailable(voters.seesLeader(run, host)));
  // A follower names its leader for some seconds after that one has gone.
  const gone = await run.onEach(
    stayed.filter((_, index) => leaders[index] === undefined),
    async ({ name }) => (await dataOn(run, name, roster.store)).state === 'none',
  );
  const count = Object.keys(record).length;
  if (leaders.some(Boolean) && count - gone.filter(Boolean).length >= quorumOf(count)) return undefined;
  const fates = await run.onEach(Object.entries(record), async ([name, address]) => {
    const host = hosts.find((each) => each.name === name);
    return [name, host ? await fateOf(run, roster, voters, host, address) : fateFromAfar(run, name)] as const;
  });
  return Object.fromEntries(fates);
}

/** The lost quorums among these components and those that they need. */
export async function lostQuorums(run: Run, names: ComponentName[]): Promise<Loss[]> {
  const needed = withNeeds(names);
  const found = await Promise.all(
    run.components.map(({ name, members }) => (needed.includes(name) ? members?.loss(run) : undefined)),
  );
  return found.flatMap((loss) => loss ?? []);
}

export async function requireQuorums(run: Run, names: ComponentName[]): Promise<void> {
  const losses = await lostQuorums(run, names);
  if (losses.length > 0) throw new QuorumLost(losses);
}

/** A run that could not reach most servers cannot look at their quorum, but can say what to do if they are lost. */
export function withWayOut({ config, state, unreachable }: Run, error: unknown): unknown {
  const servers = Object.keys(config.hosts).filter(
    (name) => config.hosts[name]?.roles.includes('server') && state.get(addressKey(name)),
  );
  const away = servers.filter((name) => unreachable.get(name) instanceof Unreachable);
  const left = servers.length - away.length;
  if (!(error instanceof Failure) || left === 0 || left >= quorumOf(servers.length)) return error;
  return new Unavailable(
    `${error.message}\nWithout ${listed(away)}, the servers have no quorum.`,
    [error.cure, cureForAbsent(away)].filter(Boolean).join('\n'),
  );
}
