// What the members of a raft cluster need to be whole again. Each rule is a function of what was observed.
import type { ComponentName } from '../../config/components.ts';
import { sameAddress } from '../../net/address.ts';
import { listed } from '../../text/words.ts';
import {
  type Cause,
  decideBy,
  type Decision,
  type Finding,
  type Rules,
  type Step,
  together,
} from '../loop/decision.ts';
import type { Peer } from '../quorum-rules.ts';
import type { Data } from './disk.ts';
import { describeLoss, type Fate, hasLostQuorum } from './fates.ts';

export const RAFT_PEER = 'raft peer';

export interface Task {
  id: string;
  name: string;
  namespace: string;
}

/** One line in one of a cluster's own lists of members. */
export interface Entry {
  /** Such as `raft peer`. A plan shows it as the kind of what is removed. */
  list: string;
  /** Undefined where the cluster has forgotten the name. */
  host: string | undefined;
  /** What the member's `idFile` held when it joined. */
  id?: string;
  address?: string;
  /** Tells it from its member's other entries on the same list. */
  label?: string;
  /** The cluster hears from it. */
  isWell: boolean;
  /** What it stands for, on the lists of raft and of tasks. */
  peer?: Peer;
  task?: Omit<Task, 'name'>;
  /** The cluster waits for a report from the member, which could be on this task. */
  unreported?: Task;
}

export interface Damage {
  /** It starts without the files that it makes anew by itself, and so has lost nothing. */
  isInCache: boolean;
  /** What the program said of it, as a hint for the operator. */
  words: string;
}

/** One member, as its host and its cluster have it. */
export interface Agent {
  /** These five are its roster's. */
  kind: string;
  folder: string;
  lists: string[];
  gossips: boolean;
  isServer: boolean;
  name: string;
  address: string;
  /** Its address in the record, where that is another. */
  former?: string;
  /** This run has rebuilt it, so what data it has is from its present address. */
  isRebuilt?: boolean;
  data: Data;
  isUp: boolean;
  /** As a trial has shown. */
  damage?: Damage;
  /** Its own. Undefined where the cluster has no leader to ask. */
  entries?: Entry[];
}

/** Before the component has put its hosts' files right, after one of its services has failed to start, or at the end. */
export type Stage = 'before' | 'failed' | 'after';

export interface Seen {
  component: ComponentName;
  program: string;
  stage: Stage;
  /** How the servers stand, where there is no leader. */
  fates?: Record<string, Fate>;
  agents: Agent[];
  /** The hosts whose service the loop has stopped, each with whether a trial has shown that it will start. */
  stopped: Record<string, { isTried: boolean }>;
  /** Servers. Known only at the end. */
  withoutVote: string[];
}

export type AgentStep = Step & { host: string } & (
    | { do: 'rebuild' | 'repair' | 'restart'; agent: Agent }
    | { do: 'drop'; agent: Agent; entry: Entry }
    | { do: 'prompt'; agent: Agent; task: Task }
    | { do: 'start' | 'revive' }
  );

type Case = Agent & Pick<Seen, 'component' | 'program' | 'stage' | 'stopped'>;

export function belongsTo({ name, address, former, data }: Agent, entry: Entry): boolean {
  if (entry.host !== undefined) return entry.host === name;
  return entry.id === data.id || sameAddress(entry.address, address) || sameAddress(entry.address, former);
}

/** A server's entries in raft. One that has just joined has no name there until gossip has spread it. */
export function peersOf({ name, address }: Pick<Agent, 'name' | 'address'>, entries: Entry[]): Entry[] {
  return entries.filter(
    (entry) =>
      entry.list === RAFT_PEER &&
      (entry.host === undefined ? sameAddress(entry.address, address) : entry.host === name),
  );
}

function isElsewhere(entry: Entry, address: string): boolean {
  return entry.address !== undefined && !sameAddress(entry.address, address);
}

/** An address alone proves nothing: the user's own settings may advertise another. */
function isStale({ address, former, data }: Agent, entry: Entry): boolean {
  if (entry.id !== undefined && entry.id !== data.id) return true;
  return isElsewhere(entry, address) && (former !== undefined || !entry.isWell);
}

/** The lists that it should be well on, since it runs and has its data. */
function missingFrom(agent: Agent): string[] {
  const { isUp, gossips, lists, entries } = agent;
  if (!isUp || !gossips || !entries) return [];
  return lists.filter(
    (list) => !entries.some((entry) => entry.list === list && entry.isWell && !isStale(agent, entry)),
  );
}

export function stepId(action: string, { kind, name }: Pick<Agent, 'kind' | 'name'>): string {
  return `${action} ${kind} ${name}`;
}

function drop(agent: Case, isDropped: (agent: Agent, entry: Entry) => boolean = () => true): AgentStep[] {
  const { component: target, name, entries = [] } = agent;
  return entries
    .filter((entry) => isDropped(agent, entry))
    .map((entry) => {
      const { list, id, address, label, task } = entry;
      const note = `stale${label ? `: ${label}` : ''}${address ? `, at ${address}` : ''}`;
      const changes = [{ target, action: 'remove', kind: list, name, note }];
      const which = [list, name, label, task?.id ?? id].filter(Boolean).join(' ');
      return { id: `remove ${which}`, host: name, changes, do: 'drop', agent, entry };
    });
}

function setAside(action: 'rebuild' | 'repair', agent: Agent, why: string): AgentStep {
  const { kind, name, folder } = agent;
  const changes = [{ target: name, action, kind, name, note: `${why} is set aside in ${folder}` }];
  return { id: stepId(action, agent), host: name, changes, do: action, agent };
}

/**
 * One that runs is given time to find its cluster by itself. A leader looks once a minute for servers that gossip has and
 * raft lacks. A restart does not hasten that, and can cost a client on that host its heartbeat.
 */
function rejoin(agent: Agent): AgentStep[] {
  const { kind, name } = agent;
  const lists = missingFrom(agent);
  if (lists.length === 0) return [];
  const note = `it is no ${listed(lists)} in good standing; restarted unless it is back soon`;
  const changes = [{ target: name, action: 'rejoin', kind, name, note }];
  const afterSeconds = lists.every((list) => list === RAFT_PEER) ? 75 : 20;
  return [{ id: stepId('rejoin', agent), host: name, changes, afterSeconds, do: 'restart', agent }];
}

function missing({ component, program }: Pick<Seen, 'component' | 'program'>, host: string): Cause {
  const cure = 'Run `warrenctl status` for the cause.';
  return { id: 'member.missing', host, component, message: `${program} is without ${host}.`, cure };
}

function needs(agent: Case, ...steps: AgentStep[]): Finding<AgentStep> | false {
  return steps.length > 0 && { steps, cause: missing(agent, agent.name) };
}

/** A member stops and loses its data before it loses its place, so it never votes on what it has forgotten. */
function rebuild(agent: Case, why: string): Finding<AgentStep> | false {
  return needs(agent, setAside('rebuild', agent, `${why}; what is left`), ...drop(agent));
}

const AGENT_RULES: Rules<Case, AgentStep> = {
  'it is joining anew': ({ isRebuilt, stage, stopped, name }) =>
    Boolean(isRebuilt) && stage !== 'after' && !Object.hasOwn(stopped, name) && {},

  'its data is damaged': (agent) =>
    agent.damage?.isInCache === false && rebuild(agent, `its data is damaged: ${agent.damage.words}`),

  // It has yet to take this part, as when a client is made a server, and so has lost nothing.
  'it is new'({ data: { state, id }, isServer, entries, damage }) {
    if (!entries || damage) return false;
    const wasClient =
      isServer && id !== undefined && entries.every((each) => each.list !== RAFT_PEER && each.id === id);
    return (state === 'none' ? entries.length === 0 : state === 'partial' && wasClient) && {};
  },

  'its data went while it ran': (agent) =>
    agent.data.state === 'none' && agent.isUp && rebuild(agent, 'its data is gone'),

  'its data is gone': (agent) => agent.data.state === 'none' && (needs(agent, ...drop(agent)) || {}),

  'part of its data is gone': (agent) => agent.data.state === 'partial' && rebuild(agent, 'part of its data is gone'),

  // Whether or not its cluster has dropped it by now, its own copy of raft still has the old address.
  'a server has moved'(agent) {
    const { isServer, former, address, entries, isRebuilt } = agent;
    const hasFollowed = entries?.some((entry) => entry.list === RAFT_PEER && !isElsewhere(entry, address));
    return (
      isServer && former !== undefined && !hasFollowed && !isRebuilt && rebuild(agent, `its address was ${former}`)
    );
  },

  'it was dropped, and no gossip brings it back': (agent) =>
    !agent.gossips &&
    agent.entries?.length === 0 &&
    !agent.isRebuilt &&
    rebuild(agent, 'the cluster no longer lists it'),

  'its cache is damaged': (agent) =>
    agent.damage &&
    needs(
      agent,
      setAside('repair', agent, `its cache is damaged: ${agent.damage.words}; that`),
      ...drop(agent, isStale),
    ),

  // A Nomad client that missed a heartbeat, and was back before the scheduler noticed, has nothing to report, even after a restart.
  'its cluster waits for a report'(agent) {
    const { name: host } = agent;
    const task = agent.entries?.find((entry) => entry.unreported && !isStale(agent, entry))?.unreported;
    if (!task) return false;
    const note = `${agent.program} waits for a report from ${host}; SIGCONT gives it one to make`;
    const changes = [{ target: host, action: 'signal', kind: 'allocation', name: task.name, note }];
    const prompt: AgentStep = { id: stepId('prompt', agent), host, changes, do: 'prompt', agent, task };
    return needs(agent, ...drop(agent, isStale), prompt, ...rejoin(agent));
  },

  'a list has an earlier life of it': (agent) =>
    drop(agent, isStale).length > 0 && needs(agent, ...drop(agent, isStale), ...rejoin(agent)),

  'its cluster does not hear from it': (agent) => needs(agent, ...rejoin(agent)),
};

/** A host's members share one service, so these rules follow theirs. */
const HOST_RULES: Rules<Seen & { host: string; steps: AgentStep[] }, AgentStep> = {
  // Unless a trial has started it, it stays stopped until its component has put its files right.
  'it can start again'({ host, steps, stopped, stage }) {
    const emptied = steps.flatMap((step) => (movesData(step) && step.host === host ? [step.agent] : []));
    const before = Object.hasOwn(stopped, host) ? stopped[host] : undefined;
    const isTried = before?.isTried || emptied.some(({ damage }) => damage);
    if (!isTried && !(stage === 'after' && (before || emptied.length > 0))) return false;
    return { steps: [{ id: `start ${host}`, host, changes: [], do: 'start' }] };
  },

  'it has no vote yet': ({ host, ...seen }) =>
    seen.withoutVote.includes(host) && {
      steps: [{ id: `revive ${host}`, host, changes: [], do: 'revive' }],
      cause: missing(seen, host),
    },
};

const CLUSTER_RULES: Rules<Seen, AgentStep> = {
  'the quorum is lost': ({ component, program, fates }) =>
    fates && hasLostQuorum(Object.values(fates)) && { refusal: describeLoss({ component, program, fates }) },
};

export function movesData(step: AgentStep): step is AgentStep & { do: 'rebuild' | 'repair'; agent: Agent } {
  return step.do === 'rebuild' || step.do === 'repair';
}

export function decideAgents(seen: Seen): Decision<AgentStep> {
  const { component, program, stage, stopped } = seen;
  const whole = decideBy(CLUSTER_RULES, [seen]);
  if (whole.refusals.length > 0) return whole;
  const agents = seen.agents.map((agent) => ({ ...agent, component, program, stage, stopped }));
  const own = decideBy(AGENT_RULES, agents);
  // What is set aside on a host goes first, so that a list which cannot be changed yet leaves none of it undone.
  const steps = [...own.steps.filter(movesData), ...own.steps.filter((step) => !movesData(step))];
  const names = new Set([...agents.map(({ name }) => name), ...seen.withoutVote]);
  const hosts = [...names].map((host) => ({ ...seen, host, steps }));
  return together({ ...own, steps }, decideBy(HOST_RULES, hosts));
}
