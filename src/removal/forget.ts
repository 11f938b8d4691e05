import { addressKey, type Run } from '../engine/run.ts';

/** The hosts that the state remembers, whether or not the configuration still has them. */
export function rememberedHosts({ state }: Run): string[] {
  const names = state.entries().map(([key]) => key.split('/')[2] ?? '');
  return [...new Set(names)].filter((name) => state.get(addressKey(name)));
}
