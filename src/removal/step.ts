import type { RemovalStep } from '../engine/life.ts';

/** Long enough for gossip to notice a death, and for an election. */
export const SETTLE_SECONDS = 60;

export function removalStep(
  target: string,
  action: string,
  kind: string,
  name: string,
  perform: () => Promise<unknown>,
): RemovalStep {
  return { changes: [{ target, action, kind, name }], perform };
}
