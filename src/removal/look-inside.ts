// Looks into a service for what others keep there, also one that is stopped or sealed.
import { ifAvailable } from '../async.ts';
import { RESTORING } from '../backup/marks.ts';
import { call } from '../engine/compile.ts';
import type { Component } from '../engine/component.ts';
import { dataOn, onHost } from '../engine/membership/disk.ts';
import { recordedMembers } from '../engine/membership/record.ts';
import type { Roster } from '../engine/membership/roster.ts';
import { during } from '../engine/progress.ts';
import { quorumOf } from '../engine/quorum-rules.ts';
import type { Run } from '../engine/run.ts';
import { Failure, Unavailable } from '../errors.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import { REMOVALS } from './parts.ts';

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
export async function lookInside(run: Run, { name, members, quorum }: Component): Promise<string[]> {
  const [held, roster] = [REMOVALS[name]?.heldForOthers, members?.rosters?.[0]];
  if (!held || !roster || (await isKnownEmpty(run, name, roster))) return [];
  if (!run.state.get(CLUSTER_ID)) throw new Failure(`Its keys are not in ${run.state.folder}.`);
  const seen = await ifAvailable(held(run));
  if (seen) return seen;
  return during(run.progress, name, 'opening', async () => {
    if (!(await startServers(run, roster))) throw new Unavailable('Too few of its servers can be started.');
    return run.waitFor(`${name} to answer`, async () => {
      await run.onEach(
        roster.hosts(run.stack),
        async (server) => quorum?.revive && ifAvailable(quorum.revive(run, server)),
      );
      return held(run);
    });
  });
}
