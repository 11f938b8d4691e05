import { addressKey, type Run } from '../engine/run.ts';

/** The hosts that the state remembers, whether or not the configuration still has them. */
export function rememberedHosts({ state }: Run): string[] {
  const names = state.entries().map(([key]) => key.split('/')[2] ?? '');
  return [...new Set(names)].filter((name) => state.get(addressKey(name)));
}

/** Revokes a host's tokens, and drops them from the state with its certificates and its address. */
export async function forgetHost(run: Run, name: string): Promise<void> {
  for (const { removal } of run.components) await removal?.forget?.(run, name);
  run.state.delete(addressKey(name));
  await run.state.save();
}
