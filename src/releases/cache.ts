import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

/** A path in the folder of things that can be fetched or worked out again. */
export function cachePath(...parts: string[]): string {
  const base = process.env.XDG_CACHE_HOME ?? '';
  return join(isAbsolute(base) ? base : join(homedir(), '.cache'), 'warrenctl', ...parts);
}
