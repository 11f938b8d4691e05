import type { State } from '../state/state.ts';

/** Hides the state's secrets in text that came from a host or a service. Keys under `public/` hold none. */
export function redact(state: State, text: string): string {
  return state
    .entries()
    .filter(([key]) => !key.startsWith('public/'))
    .flatMap(([, value]) => value.split('\n'))
    .filter((secret) => secret.length >= 16 && !secret.startsWith('-----'))
    .reduce((result, secret) => result.replaceAll(secret, '[secret]'), text);
}
