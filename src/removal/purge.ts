// What a purge must not take: data that something running needs, and what others have stored.
import { ifAvailable } from '../async.ts';
import type { ComponentName } from '../components/names.ts';
import { withNeeds } from '../config/needs.ts';
import { manages } from '../config/rule.ts';
import type { Component } from '../engine/component.ts';
import { forgetIdentity } from '../engine/identity.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { Failure } from '../errors.ts';
import { unlessRefused } from '../net/api.ts';
import { listed, some } from '../text/words.ts';

/** Refuses to purge a component from under one that needs it and runs. */
async function requireUnused(run: Run, going: ComponentName[]): Promise<void> {
  for (const { name, removal } of run.components.toReversed().filter((each) => !going.includes(each.name))) {
    const needed = withNeeds([name]).filter((other) => going.includes(other));
    const holders = needed.filter((other) => !run.components.find((each) => each.name === other)?.isStateless);
    const hosts = holders.length > 0 ? ((await removal?.runsOn?.(run)) ?? []) : [];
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
export async function guardPurge(run: Run, components: Component[]): Promise<Change[]> {
  const going = components.map(({ name }) => name);
  await requireUnused(run, going);
  const isEnd = run.components.every(
    ({ name, isStateless }) => isStateless || !run.config[name] || going.includes(name),
  );
  const lost: Change[] = [];
  for (const { name, removal } of components.filter((component) => manages(run.config, component.name))) {
    // Without its keys, or while it is down, nobody can tell what a service holds.
    const held = removal?.heldForOthers && (await ifAvailable(unlessRefused(removal.heldForOthers(run), 403)));
    if (!held || held.length === 0) continue;
    if (!isEnd) {
      throw new Failure(
        `${name} holds what warrenctl did not put there: ${some(held)}.`,
        'Nothing was changed. Move or delete those first. Only a purge of the whole cluster takes them along.',
      );
    }
    lost.push({ target: name, action: 'lose', kind: 'data of others in', name, note: some(held), irreversible: true });
  }
  return lost;
}

/** Lets what was purged come back with other settings and versions. */
export async function forgetPurged(run: Run, components: Component[]): Promise<void> {
  const isPurged = (name: ComponentName | undefined): boolean => components.some((each) => each.name === name);
  for (const { name, livesIn, removal } of run.components) {
    if (!isPurged(name) && !isPurged(livesIn)) continue;
    forgetIdentity(run, name);
    for (const key of removal?.dataKeys ?? []) run.state.delete(key);
  }
  await run.state.save();
}
