// Who a cluster's members were when it last had a leader. Without a leader, nobody else can tell.
import type { ComponentName } from '../../config/components.ts';
import type { State } from '../../state/state.ts';
import { addressKey, type Run } from '../run.ts';
import type { Member } from '../stack.ts';

/** Each member's address, by its name. Empty for a cluster that has yet to start. */
export type Members = Record<string, string>;

const PREFIX = 'public/members/';

/** Undefined where there is no record. A host that has been removed no longer counts. */
export function recordedMembers({ state }: Pick<Run, 'state'>, component: ComponentName): Members | undefined {
  const text = state.get(PREFIX + component);
  if (text === undefined) return undefined;
  return Object.fromEntries(
    Object.entries(JSON.parse(text) as Members).filter(([name]) => state.get(addressKey(name))),
  );
}

export function recordMembers(state: State, component: ComponentName, members: Members): void {
  const sorted = Object.entries(members).sort(([a], [b]) => a.localeCompare(b));
  state.set(PREFIX + component, JSON.stringify(Object.fromEntries(sorted)));
}

/** Those of the servers that the record lacks. A cluster that has yet to start lacks none. */
export function unrecorded(servers: Member[], record: Members): Member[] {
  return Object.keys(record).length > 0 ? servers.filter(({ name }) => !Object.hasOwn(record, name)) : [];
}

/** Those of the hosts that the state knows, at the addresses that it knows. */
export function remembered({ state }: Run, hosts: Member[]): Members {
  return Object.fromEntries(
    hosts.map(({ name }) => [name, state.get(addressKey(name))]).filter(([, address]) => address),
  );
}

export function addressesOf(hosts: Member[]): Members {
  return Object.fromEntries(hosts.map(({ name, address }) => [name, address]));
}

/** In the state from the start of a mend to its end, so that the run after an interrupted one finishes it. */
export function mendingKey(component: ComponentName): string {
  return `public/mending/${component}`;
}

/** A backup's record is of the hosts that it was made on. The new ones have yet to form a cluster. */
export function forgetMembers({ state, components }: Run): void {
  for (const { name, members } of components) {
    if (members) recordMembers(state, name, {});
    state.delete(mendingKey(name));
  }
}
