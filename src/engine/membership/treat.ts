// Takes one step on one member.
import { ifAvailable } from '../../async.ts';
import { Failure, Unavailable } from '../../errors.ts';
import { Refused } from '../../net/api.ts';
import { call } from '../compile.ts';
import { spareHost, spareServer } from '../quorum.ts';
import type { Return, Run } from '../run.ts';
import type { Host } from '../stack.ts';
import { asideName, onHost } from './disk.ts';
import type { Agents, Roster } from './roster.ts';
import type { AgentStep } from './rules.ts';
import { forgetTrials } from './trial.ts';

type PutBack = () => Promise<unknown>;

/** What one plan and its apply remember of a cluster, since no look could show it. */
export class Memory {
  /** The ids of the steps that have set data aside. */
  readonly emptied = new Set<string>();
  /** The hosts whose service the loop has stopped, with what moves their data back. */
  readonly stopped = new Map<string, { isTried: boolean; putBack: PutBack[] }>();
  /** A look has failed to read the lists. What only those show has then gone unseen. */
  wasBlind = false;
  /** The latest look has read them. */
  hasLeader = false;
  /** The host whose tasks were last ended, and the wait for their return. */
  spared?: { host: string; comeBack: Return };
}

/** Stops the service and sets its data aside, or only its cache. Gives the way back, which leaves the service stopped. */
export async function emptyMember(
  run: Run,
  roster: Roster,
  host: string,
  { onlyCache = false } = {},
): Promise<PutBack> {
  const { service, store, trial } = roster;
  const [stop, aside] = [call('stop_service', service), asideName()];
  const [parts = [], cleanUp = ''] = onlyCache ? [trial.cache] : [store.parts, roster.cleanUp?.(run.stack)];
  await onHost(run, host, [stop, cleanUp, call('set_aside', 'mv', store.folder, aside, ...parts)]);
  forgetTrials(run, host);
  return () => onHost(run, host, [stop, call('take_back', store.folder, aside, ...parts)]);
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

/** What a member has left running ends with its earlier life, as if Docker had stopped. So the last host's must be back first. */
async function requireSpareTasks(run: Run, memory: Memory, host: Host): Promise<void> {
  if (memory.spared?.host === host.name) return;
  await memory.spared?.comeBack();
  memory.spared = { host: host.name, comeBack: await spareHost(run, host, ['docker']) };
}

/** If a member whose data was blamed still fails, the data was not the only cause, and goes back. */
async function startOrPutBack(run: Run, memory: Memory, roster: Roster, host: string): Promise<void> {
  const { isTried = false, putBack = [] } = memory.stopped.get(host) ?? {};
  memory.stopped.delete(host);
  try {
    await startMember(run, roster, host);
  } catch (error) {
    if (!isTried || !(error instanceof Failure)) throw error;
    for (const each of putBack.toReversed()) await each();
    throw new Failure(`${error.message}\nSetting its data aside did not help, so that is back in place.`, error.cure);
  }
}

/** An entry may go by itself meanwhile, or the leader may. The cluster then refuses, and the next look tells. */
function lookAgain(error: unknown): never {
  throw error instanceof Refused ? new Unavailable(error.message) : error;
}

export async function treat(run: Run, { cluster, rosters }: Agents, memory: Memory, step: AgentStep): Promise<unknown> {
  const agent = 'agent' in step ? step.agent : undefined;
  const roster = rosters.find(({ kind }) => kind === agent?.kind) ?? rosters[0];
  const host = run.stack.hosts.find(({ name }) => name === step.host);
  if (!host) throw new Error(`${step.host} is not among the run's hosts`);
  if (step.do === 'revive') return cluster.revive && ifAvailable(cluster.revive(run, host));
  if (roster.cleanUp && (step.do === 'rebuild' || step.do === 'drop')) await requireSpareTasks(run, memory, host);
  run.disturbed.add(host.name);
  const stopsServer = (step.do === 'rebuild' || step.do === 'restart') && agent?.isUp && host.roles.includes('server');
  if (stopsServer) await spareServer(run, cluster, host);

  switch (step.do) {
    case 'rebuild':
    case 'repair': {
      const undo = await emptyMember(run, roster, host.name, { onlyCache: step.do === 'repair' });
      const { isTried = false, putBack = [] } = memory.stopped.get(host.name) ?? {};
      memory.stopped.set(host.name, { isTried: isTried || Boolean(step.agent.damage), putBack: [...putBack, undo] });
      return memory.emptied.add(step.id);
    }
    case 'drop': {
      const { peer } = step.entry;
      return (peer ? cluster.removePeer(run, peer) : roster.drop?.(run, step.entry, host.name))?.catch(lookAgain);
    }
    case 'prompt':
      return roster.prompt?.(run, step.task);
    case 'restart': {
      const { service, missedAfterSeconds: seconds } = roster;
      if (seconds) await onHost(run, host.name, [call('stop_service', service), call('sleep', String(seconds))]);
      return startMember(run, roster, host.name);
    }
    case 'start':
      return startOrPutBack(run, memory, roster, host.name);
  }
}
