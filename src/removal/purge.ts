// What a purge must not take: data that something running needs, and what others have stored.
import { onFailure } from '../async.ts';
import { isStateless } from '../components/index.ts';
import type { ComponentName } from '../components/names.ts';
import { withNeeds } from '../config/needs.ts';
import { manages } from '../config/rule.ts';
import type { Component } from '../engine/component.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { Failure } from '../errors.ts';
import { listed, some } from '../text/words.ts';
import { lookInside } from './look-inside.ts';
import { REMOVALS } from './parts.ts';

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
  const going = components.map(({ name }) => name);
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
