// Membership as a resource: compared in the plan, mended before the hosts' files change, and awaited after.
import { manages } from '../../config/rule.ts';
import { type Component, isHostPhase } from '../component.ts';
import { judge, type Judged, mend, type Mender, planned } from '../loop/loop.ts';
import type { ApiResource, Change } from '../resources.ts';
import type { Run } from '../run.ts';
import { mendingKey, unrecorded } from './record.ts';
import { type Agents, entriesOf } from './roster.ts';
import { type AgentStep, decideAgents, movesData, type Seen, type Stage } from './rules.ts';
import { observeAgents, recordOf, updateRecord } from './survey.ts';
import { Memory, treat } from './treat.ts';
import { forgetTrials } from './trial.ts';

function menderOf(agents: Agents, memory: Memory, stage: Stage, awaitsVotes?: boolean): Mender<Seen, AgentStep> {
  const { program } = agents.cluster;
  return {
    name: 'agents',
    component: agents.name,
    title: `${program} members`,
    goal: stage === 'after' ? `${program} to have all its members` : `${program} to drop its stale members`,
    async observe(run) {
      const hadLeader = memory.hasLeader && run.state.get(mendingKey(agents.name));
      const seen = await observeAgents(run, agents, memory, stage, awaitsVotes);
      if (hadLeader && !memory.hasLeader && stage !== 'after')
        run.progress.note(`${program} has lost its leader. Stale members are removed once it has one again.`);
      return seen;
    },
    decide: decideAgents,
    act: (run, step) => treat(run, agents, memory, step),
  };
}

/** The phases that follow start what is left stopped. They may also start the servers that elect a leader. */
async function mendAhead(run: Run, agents: Agents, memory: Memory, first: Judged<Seen, AgentStep>): Promise<Change[]> {
  run.state.set(mendingKey(agents.name), 'begun');
  await run.state.save();
  const made = await mend(run, menderOf(agents, memory, first.seen.stage), 'mended', first);
  for (const { host } of first.steps) run.disturbed.add(host);
  memory.stopped.clear();
  return made;
}

/** Comes first. */
function membership(agents: Agents, memory: Memory): ApiResource {
  return {
    kind: agents.cluster.program,
    name: 'members',
    isMend: true,
    async observe(run) {
      const first = await judge(run, menderOf(agents, memory, 'before'));
      const pending = planned(first, () => mendAhead(run, agents, memory, first));
      if (first.steps.length > 0) return pending;
      const isInterrupted = run.state.get(mendingKey(agents.name));
      return isInterrupted ? { action: 'await', note: 'a mend was interrupted', perform: async () => {} } : undefined;
    },
  };
}

/** After a start that failed: mends the members if their data is the cause, each once, and gives those changes. */
async function rescue(run: Run, agents: Agents, memory: Memory): Promise<Change[]> {
  for (const { name } of run.stack.hosts) forgetTrials(run, name);
  const first = await judge(run, menderOf(agents, memory, 'failed'));
  const isWorthIt =
    first.refusals.length > 0 || first.steps.some((step) => movesData(step) && !memory.emptied.has(step.id));
  return isWorthIt ? mendAhead(run, agents, memory, first) : [];
}

/**
 * Ends its component: it mends what only a leader could show, and waits for those that join or come back. A new server is
 * given its vote after up to 20 s, in which the other components can go on. So this also ends the run, with `awaitsVotes`.
 */
function membershipAfter(agents: Agents, memory: Memory, awaitsVotes: boolean): ApiResource {
  const mender = menderOf(agents, memory, 'after', awaitsVotes);
  const [mending, [servers]] = [mendingKey(agents.name), agents.rosters];
  const recordServers = async (run: Run): Promise<void> => updateRecord(run, agents, await entriesOf(run, servers));
  return {
    kind: agents.cluster.program,
    name: 'members',
    isMend: true,
    followsUp: true,
    async observe(run) {
      if (memory.wasBlind && (await judge(run, mender)).rules.length > 0) run.state.set(mending, 'begun');
      // A server that its cluster had already dropped needs no mend, and joins as a new one does.
      const isSettled = (): boolean =>
        !run.state.get(mending) && unrecorded(servers.hosts(run.stack), recordOf(run, agents)).length === 0;
      if (isSettled()) await recordServers(run);
      if (isSettled()) return undefined;
      const changes: Change[] = [];
      async function perform(): Promise<void> {
        changes.push(...(await mend(run, mender, 'well')));
        if (!awaitsVotes) return;
        // A server may have joined between the last look at the lists and the count of the voters.
        await recordServers(run);
        run.state.delete(mending);
      }
      return { action: 'await', changes, perform };
    },
  };
}

/** The component, with its members planned and mended as its rosters describe them. */
export function withMembership(component: Component): Component {
  const { name, quorum: cluster, members } = component;
  if (!cluster || !members?.rosters) return component;
  const agents = { name, cluster, rosters: members.rosters };
  const title = `${cluster.program} members`;
  return {
    ...component,
    phases(stack) {
      const phases = component.phases(stack);
      if (!manages(stack.config, name)) return phases;
      const memory = new Memory();
      return [
        { title, isFirst: true, resources: [membership(agents, memory)] },
        ...phases.map((phase) =>
          isHostPhase(phase) ? { ...phase, rescue: (run: Run) => rescue(run, agents, memory) } : phase,
        ),
        { title, resources: [membershipAfter(agents, memory, false)] },
        { title, isLast: true, resources: [membershipAfter(agents, memory, true)] },
      ];
    },
  };
}
