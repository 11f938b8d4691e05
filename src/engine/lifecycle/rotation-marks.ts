// What the state holds while a rotation is under way.
import { keepFormer, replaceValue } from '../../state/history.ts';
import type { State } from '../../state/state.ts';
import type { RotationKind } from './rotation-kinds.ts';

export const ROTATION = 'public/rotation/';
export const KINDS = `${ROTATION}kinds`;
const INCOMING = 'incoming/';

/** Where a key's next value waits, from before any service has it until it takes the key's place. */
export function incomingKey(key: string): string {
  return INCOMING + key;
}

export function isRotationMark(key: string): boolean {
  return key.startsWith(ROTATION) || key.startsWith(INCOMING);
}

export function unfinishedKinds(state: State): RotationKind[] {
  return (state.get(KINDS)?.split(' ') ?? []) as RotationKind[];
}

/** Replaces a secret with one that is on disk before `install` gives it to a service. That must be safe to repeat. */
export async function replaceSecret(
  state: State,
  key: string,
  make: () => string,
  install: (secret: string) => Promise<unknown>,
  { keepsFormer = true } = {},
): Promise<void> {
  const secret = state.ensure(incomingKey(key), make);
  await state.save();
  await install(secret);
  if (keepsFormer) replaceValue(state, key, secret);
  else state.set(key, secret);
  state.delete(incomingKey(key));
  await state.save();
}

/** For a rotation that is given up. A service may have taken one of its secrets already. */
export function keepIncoming(state: State): void {
  for (const [key, value] of state.entries()) {
    if (key.startsWith(INCOMING) && !key.startsWith(`${INCOMING}tls/`))
      keepFormer(state, key.slice(INCOMING.length), value);
  }
}
