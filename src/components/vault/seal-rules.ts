// What a server's seal needs. Unsealing, a restore and the checks all go by this.
import type { SealStatus } from '../../programs/vault/shapes.ts';

/** How long a joining server is left to open. Once it has its keys, it looks for its data every second. */
export const OPENING_MILLISECONDS = 10_000;

/** Why a server is not open, in words that follow "it". Only the last is a reason to submit keys. */
export const SHUT = {
  removed: 'has been removed from its cluster',
  selfOpening: 'waits for the key of its seal',
  joining: 'has not joined its cluster yet',
  opening: 'has taken its keys, and is still sealed',
  sealed: 'is sealed',
};

/** `sinceKeys` is how long ago it may have taken its keys. Unsealed twice, it would ignore every step-down. */
export function sealOf(status: SealStatus, sinceKeys = Infinity): 'open' | keyof typeof SHUT {
  if (status.removed_from_cluster) return 'removed';
  if (!status.sealed) return 'open';
  if (status.type !== 'shamir') return 'selfOpening';
  if (!status.initialized) return 'joining';
  return sinceKeys < OPENING_MILLISECONDS ? 'opening' : 'sealed';
}
