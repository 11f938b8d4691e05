// What the state holds while the root CA is being replaced.
import { ROTATION, unfinishedKinds } from '../../engine/lifecycle/rotation-marks.ts';
import type { State } from '../../state/state.ts';

export function isReplacingRoot({ state }: { state: State }): boolean {
  return unfinishedKinds(state).includes('root-ca');
}

/** Where the state has the issuer for clients' certificates, while servers still get theirs from the old root. */
export const NEXT_ISSUER = `${ROTATION}next-issuer`;
