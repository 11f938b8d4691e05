// Values that have been replaced. The live cluster refuses them, but a snapshot from their time opens with nothing else.
import type { State } from './state.ts';

const FORMER = /^(?<key>.+)-until-(?<until>\d{4}-\d\d-\d\dT[\d:.]+Z)$/;

export interface Former {
  key: string;
  /** Empty where the key had no value. */
  value: string;
  /** In ISO 8601. */
  until: string;
}

export function isFormer(key: string): boolean {
  return FORMER.test(key);
}

/** Oldest first. */
export function history(state: Pick<State, 'entries'>): Former[] {
  return state
    .entries()
    .flatMap(([name, value]) => {
      const { key, until } = FORMER.exec(name)?.groups ?? {};
      return key && until ? [{ key, value, until }] : [];
    })
    .sort((a, b) => a.until.localeCompare(b.until));
}

export function keepFormer(state: State, key: string, value: string): void {
  let time = Date.now();
  const name = (): string => `${key}-until-${new Date(time).toISOString()}`;
  while (state.get(name()) !== undefined) time++;
  state.set(name(), value);
}

/** Sets or deletes a key, and keeps the value that it had. With `orNone`, it also keeps that it had none. */
export function replaceValue(state: State, key: string, value: string | undefined, { orNone = false } = {}): void {
  const before = state.get(key);
  if (before === value) return;
  if (before !== undefined || orNone) keepFormer(state, key, before ?? '');
  if (value === undefined) state.delete(key);
  else state.set(key, value);
}

/** What the keys that start so have held, and no longer do. */
export function formerValues(state: State, prefix: string): string[] {
  const own = history(state).filter(({ key, value }) => key.startsWith(prefix) && value && state.get(key) !== value);
  return [...new Set(own.map(({ value }) => value))];
}

/** The state's values, with those that have since been replaced as they were at a time. */
export function valuesAt(state: Pick<State, 'entries'>, time: string): Record<string, string> {
  const values = new Map(state.entries());
  for (const { key, value, until } of history(state).toReversed()) {
    if (Date.parse(until) <= Date.parse(time)) break;
    if (value) values.set(key, value);
    else values.delete(key);
  }
  return Object.fromEntries(values);
}

/** Only for the keys that have ended up with the values that are given. */
export function forgetHistorySince(state: State, time: string, values: Record<string, string>): void {
  for (const { key, until } of history(state))
    if (until >= time && state.get(key) === values[key]) state.delete(`${key}-until-${until}`);
}
