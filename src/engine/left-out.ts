// A component whose section is left out goes on running, so the others keep what they hold for it.
import type { ComponentName } from '../components/names.ts';
import { defaultsOf, withNeeds } from '../config/needs.ts';
import type { Config } from '../config/schema.ts';
import { Failure } from '../errors.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import type { State } from '../state/state.ts';
import { listed } from '../text/words.ts';
import type { Component } from './component.ts';
import { CLUSTER_NAME, recordedIdentity, UNSET } from './identity.ts';
import type { Run } from './run.ts';

const keyOf = (name: ComponentName): string => `public/sections/${name}`;

export function pick<T extends object>(section: T | undefined, ...keys: (keyof T)[]): object {
  return Object.fromEntries(keys.map((key) => [key, section?.[key]]));
}

/** Notes that a component is installed. A configuration of external services alone keeps no state, and so no note. */
export function recordSection({ state, config }: Run, { name, neededByOthers }: Component): void {
  if (config[name] && state.get(CLUSTER_ID)) state.set(keyOf(name), JSON.stringify(neededByOthers?.(config) ?? {}));
}

export function forgetSection(state: State, name: ComponentName): void {
  state.delete(keyOf(name));
}

/** For a component without that note: its identity has some of its settings, and its ports show whether it runs. */
async function foundOnHosts(run: Run, { name, requires }: Component): Promise<object | undefined> {
  const identity = recordedIdentity(run.state, name);
  if (!identity || identity[`${name}.external`] === 'set') return undefined;
  const own = Object.entries(identity).filter(
    ([key, value]) => value !== UNSET && new RegExp(`^${name}\\.(?!seal)\\w+$`).test(key),
  );
  const settings = Object.fromEntries(own.map(([key, value]) => [key.slice(name.length + 1), value]));
  const stack = { ...run.stack, config: { ...run.config, [name]: { ...defaultsOf(name), ...settings } } };
  const runs = await run.onEach(stack.hosts, async (host) => {
    const { listening } = (await run.connection(host.name)).live;
    return requires?.(stack, host)?.ports.some(({ number }) => listening.has(number));
  });
  return runs.some(Boolean) || withNeeds(run.leftOut).includes(name) ? settings : undefined;
}

/** Gives the run's configuration a section for each component that is installed and left out. No step is made for those. */
export async function keepLeftOut(run: Run): Promise<void> {
  const { state, config } = run;
  // What stands in for a missing file has left nothing out.
  const isUnrelated =
    Object.keys(config.hosts).length === 1 && config.name === 'local' && state.get(CLUSTER_NAME) !== 'local';
  const sections: Partial<Config> = {};
  for (const component of isUnrelated ? [] : run.components.filter(({ name }) => !config[name]).toReversed()) {
    const { name } = component;
    const noted = state.get(keyOf(name));
    const settings: object | undefined = noted ? JSON.parse(noted) : await foundOnHosts(run, component);
    if (!settings) continue;
    Object.assign(sections, { [name]: { ...defaultsOf(name), ...settings } });
    run.leftOut.unshift(name);
  }
  run.stack = { ...run.stack, config: { ...config, ...sections } };
}

export function leftOutNotes({ leftOut }: Run): string[] {
  return leftOut.map(
    (name) =>
      `${name} still runs, though the configuration has no ${name} section, and is left as it is. Put the section back, or run \`warrenctl destroy ${name}\`.`,
  );
}

/** For work that has to change every component that runs. */
export function requireNoneLeftOut({ leftOut }: Run): void {
  if (leftOut.length === 0) return;
  throw new Failure(
    `The configuration has no section for ${listed(leftOut)}, which still runs and would not be changed along.`,
    `Nothing was changed. Put that back, or run \`warrenctl destroy ${leftOut.join(' ')}\`.`,
  );
}
