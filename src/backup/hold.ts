// A restored cluster reaches nothing outside until it is told to: the original may still be running.
import type { Change } from '../engine/resources.ts';
import type { Run } from '../engine/run.ts';
import type { State } from '../state/state.ts';
import { some } from '../text/words.ts';

const HOLDING = 'public/holding';
/** Below this, the state keeps what has been taken out of a restored service. */
const HELD = 'held/';

export function isHolding(state: State): boolean {
  return state.get(HOLDING) !== undefined;
}

export function setHolding(run: Run, isHeld: boolean): void {
  if (isHeld) run.state.set(HOLDING, 'yes');
  else run.state.delete(HOLDING);
  run.stack = { ...run.stack, isHeld };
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

/** What `resume` would start. */
export function heldChanges(run: Run, action: 'hold' | 'start'): Change[] {
  return run.components.flatMap(({ name: target, holding }) =>
    (run.config[target] ? (holding?.list(run) ?? []) : []).map((thing) => ({ target, action, ...thing })),
  );
}

export function holdNotes(run: Run): string[] {
  const held = isHolding(run.state) ? heldChanges(run, 'hold').map(({ kind, name }) => `the ${kind} ${name}`) : [];
  return held.length > 0 ? [`Held back since the restore: ${some(held)}. \`warrenctl resume\` starts them.`] : [];
}

/** Gives the services back what was taken out of them. It can be done again. */
export async function releaseHeld(run: Run): Promise<void> {
  for (const { name, holding } of run.components) if (run.config[name]) await holding?.release?.(run);
  for (const [key] of run.state.entries()) if (isHoldKey(key)) run.state.delete(key);
  await run.state.save();
}
