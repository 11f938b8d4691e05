// Some settings say which cluster this is. Edited on a live one, they would found a second cluster or strand its data.
import { randomUUID } from 'node:crypto';
import type { ComponentName } from '../config/components.ts';
import { Failure } from '../errors.ts';
import { sameAddress } from '../net/address.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import type { State } from '../state/state.ts';
import type { Obstacle } from './obstacles.ts';
import { addressKey, type Run } from './run.ts';

/** Values by their keys in the configuration. `UNSET` stands for a key that is left out. */
export type Identity = Record<string, string>;

export const UNSET = 'not set';
export const HOST_NAME = "The host's name";

export const identityKey = (component: string): string => `public/identity/${component}`;

/** A sentence for each key whose value differs. A key that only one side knows is no difference. */
export function identityEdits(was: Identity, is: Identity): string[] {
  const edited = Object.keys(is).filter((key) => was[key] !== undefined && was[key] !== is[key]);
  // A key that takes its default from an earlier one changes along with it, though nobody has edited it.
  const isFirst = (key: string): boolean =>
    edited.find((other) => was[other] === was[key] && is[other] === is[key]) === key;
  return edited
    .filter(isFirst)
    .map(
      (key) => `${key} cannot change on a live cluster: it is ${was[key]} there, and ${is[key]} in the configuration.`,
    );
}

export const IDENTITY_CURE =
  'Put the old value back. To move, build a second cluster from a folder of its own, move your applications to it, and destroy this one.';

/** For a host whose files have another name than the configuration gives it. Only its address tells a copy from the original. */
export function wrongName({ stack, state }: Run, was: string, is: string): Pick<Obstacle, 'message' | 'cure'> {
  const [original, own] = [was, is].map((name) => stack.members.find((member) => member.name === name));
  const recorded = state.get(addressKey(was));
  const isAtItsAddress = sameAddress(recorded, own?.address);
  const wipe = `\`warrenctl destroy --purge --host ${is}\``;
  if (original && sameAddress(recorded, original.address) && !isAtItsAddress) {
    return {
      message: `It has the files and the data of ${was}, which is at ${recorded}: ${is} is a copy of ${was}.`,
      cure: `Wipe the copy with ${wipe}, which leaves ${was} as it is. Then apply again.`,
    };
  }
  const [message = ''] = identityEdits({ [HOST_NAME]: was }, { [HOST_NAME]: is });
  if (!original && isAtItsAddress)
    return {
      message,
      cure: `Put the old name back. To rename a host, run \`warrenctl remove ${was} --purge\`, then add it under the new one.`,
    };
  return {
    message,
    cure: `Check the hosts' names and addresses in the configuration. Only if ${is} is a copy of another host's disk, wipe it with ${wipe}.`,
  };
}

/** Throws if an identity has been edited. */
export function requireIdentity(was: Identity, is: Identity): void {
  const edits = identityEdits(was, is);
  if (edits.length > 0) throw new Failure(edits.join('\n'), `Nothing was changed. ${IDENTITY_CURE}`);
}

export function recordedIdentity(state: State, component: ComponentName): Identity | undefined {
  const text = state.get(identityKey(component));
  return text === undefined ? undefined : JSON.parse(text);
}

/** What ties a state folder to the hosts that hold its keys. */
export function clusterId(state: State): string {
  return state.ensure(CLUSTER_ID, randomUUID);
}

export const CLUSTER_NAME = 'public/cluster-name';
