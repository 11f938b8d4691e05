import type { RemovalStep } from '../engine/life.ts';

export function removalStep(
  target: string,
  action: string,
  kind: string,
  name: string,
  perform: () => Promise<unknown>,
): RemovalStep {
  return { changes: [{ target, action, kind, name }], perform };
}
