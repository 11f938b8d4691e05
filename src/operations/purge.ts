// What a purge must not take: data that something running needs, and what others have stored.
import { ifAvailable, onFailure } from '../async.ts';
import { RESTORING } from '../engine/lifecycle/restore-marks.ts';
import { isStateless } from '../components/index.ts';
import type { ComponentName } from '../config/components.ts';
import { withNeeds } from '../config/needs.ts';
import { manages } from '../config/rule.ts';
import { call } from '../engine/compile.ts';
import type { Component } from '../engine/component.ts';
import { dataOn, onHost } from '../engine/membership/disk.ts';
import { recordedMembers } from '../engine/membership/record.ts';
import type { Roster } from '../engine/membership/roster.ts';
import { during } from '../engine/progress.ts';
import { quorumOf } from '../engine/quorum-rules.ts';
import { reviveAll } from '../engine/quorum.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { namesOf } from '../engine/stack.ts';
import { Failure, Unavailable } from '../errors.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import { listed, some } from '../text/words.ts';
import { REMOVALS } from './undo.ts';

/** No server has data, or nobody has ever had a key to put anything in. What a restore has put in is in its backup. */
async function isKnownEmpty(run: Run, component: Component['name'], roster: Roster): Promise<boolean> {
  const { state } = run;
  const hasStarted = roster.voters?.wasFounded(run) || Object.keys(recordedMembers(run, component) ?? {}).length > 0;
  if (state.get(RESTORING) || (state.get(CLUSTER_ID) && !hasStarted)) return true;
  const data = await run.onEach(roster.hosts(run.stack), ({ name }) => dataOn(run, name, roster.store));
  return data.length > 0 && data.every((each) => each.state === 'none');
}

/** Starts the servers that are stopped, and says whether enough may be running to be worth a wait. */
async function startServers(run: Run, { service, hosts }: Roster): Promise<boolean> {
  const script = [
    call('read_service', service),
    `if $running; then echo runs; elif ${call('control_service', 'start', service)} >/dev/null 2>&1 9>&-; then echo started; fi`,
  ];
  const outcomes = await run.onEach(hosts(run.stack), async ({ name }) => {
    const outcome = (await onHost(run, name, script)).trim();
    if (outcome === 'started') run.progress.note(`${name}: started ${service}, to see what it holds`);
    return outcome;
  });
  return outcomes.filter(Boolean).length >= quorumOf(run.stack.servers.length);
}

/** What others keep in a component. Throws where that cannot be seen. */
async function lookInside(run: Run, { name, members, quorum }: Component): Promise<string[]> {
  const [held, roster] = [REMOVALS[name]?.heldForOthers, members?.rosters?.[0]];
  if (!held || !roster || (await isKnownEmpty(run, name, roster))) return [];
  if (!run.state.get(CLUSTER_ID)) throw new Failure(`Its keys are not in ${run.state.folder}.`);
  const seen = await ifAvailable(held(run));
  if (seen) return seen;
  return during(run.progress, name, 'opening', async () => {
    if (!(await startServers(run, roster))) throw new Unavailable('Too few of its servers can be started.');
    return run.waitFor(`${name} to answer`, async () => {
      if (quorum) await reviveAll(run, quorum, roster.hosts(run.stack));
      return held(run);
    });
  });
}

/** Refuses to purge a component from under one that needs it and runs. */
async function requireUnused(run: Run, going: ComponentName[]): Promise<void> {
  for (const { name } of run.components.toReversed().filter((each) => !going.includes(each.name))) {
    const needed = withNeeds([name]).filter((other) => going.includes(other));
    const holders = needed.filter((other) => !isStateless(other));
    const hosts = holders.length > 0 ? ((await REMOVALS[name]?.runsOn?.(run)) ?? []) : [];
    if (hosts.length === 0) continue;
    throw new Failure(
      `${name} runs on ${listed(hosts)}, and needs the data of ${listed(holders)}.`,
      `Nothing was changed. Destroy it too: \`warrenctl destroy ${[...going, name].join(' ')} --purge\`.`,
    );
  }
}

/**
 * Guards a purge on every host, and gives what others lose by it. Only the end of the whole cluster takes that along,
 * since nothing is then left to hold it.
 */
export async function guardPurge(run: Run, components: Component[], isUnchecked: boolean): Promise<Change[]> {
  const going = namesOf(components);
  await requireUnused(run, going);
  const isEnd = run.components.every(({ name }) => isStateless(name) || !run.config[name] || going.includes(name));
  const lost: Change[] = [];
  for (const component of components.filter(({ name }) => manages(run.config, name))) {
    const { name } = component;
    const held = await onFailure(lookInside(run, component), (error) => {
      if (isUnchecked) return undefined;
      throw new Failure(
        `warrenctl cannot see whether ${name} holds data of others. ${error.message}`,
        'Nothing was removed. Bring it back with `warrenctl apply`, and purge again. Or add --unchecked, to delete whatever it holds.',
      );
    });
    if (held?.length === 0) continue;
    if (held && !isEnd) {
      throw new Failure(
        `${name} holds what warrenctl did not put there: ${some(held)}.`,
        'Nothing was changed. Move or delete those first. Only a purge of the whole cluster takes them along.',
      );
    }
    const note = held ? some(held) : 'unchecked: whatever it holds';
    lost.push({ target: name, action: 'lose', kind: 'data of others in', name, note, irreversible: true });
  }
  return lost;
}
