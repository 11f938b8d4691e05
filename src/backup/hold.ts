// A restored cluster reaches nothing outside until it is told to: the original may still be running.
import type { State } from '../state/state.ts';

export const HOLDING = 'public/holding';
/** Below this, the state keeps what has been taken out of a restored service. */
const HELD = 'held/';

export function isHolding(state: State): boolean {
  return state.get(HOLDING) !== undefined;
}

export function isHoldKey(key: string): boolean {
  return key === HOLDING || key.startsWith(HELD);
}

/** Keeps a thing, as its service's API takes it, until `resume`. */
export function holdBack(state: State, kind: string, id: string[], thing: object): void {
  state.set(`${HELD}${kind}/${id.map(encodeURIComponent).join('/')}`, JSON.stringify(thing));
}

export function heldOf<T>(state: State, kind: string): T[] {
  return state.entries().flatMap(([key, text]) => (key.startsWith(`${HELD}${kind}/`) ? [JSON.parse(text) as T] : []));
}
