import { Failure } from '../../errors.ts';
import type { State } from '../../state/state.ts';

/** While a restore is under way, this key names its backup, and those below it the parts that are done. */
export const RESTORING = 'public/restoring';

/** Any other command would fill the gaps with a new CA and new secrets. */
export function refuseHalfRestored(state: State): void {
  if (!state.get(RESTORING)) return;
  throw new Failure(
    `The restore of the backup made at ${state.get(RESTORING)} has not finished.`,
    'Run `warrenctl restore` again with the same file. To cancel it, run `warrenctl destroy --purge`.',
  );
}

export async function endRestore(state: State): Promise<void> {
  const marks = state.entries().filter(([key]) => key.startsWith(RESTORING));
  for (const [key] of marks) state.delete(key);
  if (marks.length > 0) await state.save();
}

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
