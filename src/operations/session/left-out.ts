// Keeps in the run's configuration the components that run, and that the user's has left out.
import { withNeeds } from '../../config/needs.ts';
import type { Config } from '../../project/schema.ts';
import type { Component } from '../../engine/component.ts';
import { CLUSTER_NAME, recordedIdentity, UNSET } from '../../engine/identity.ts';
import { sectionKey } from '../../engine/left-out.ts';
import { Run } from '../../engine/run.ts';
import { Failure } from '../../errors.ts';
import { defaultsOf } from '../../project/stand-ins.ts';
import type { State } from '../../state/state.ts';
import { listed } from '../../text/words.ts';

/** For a component without that note: its identity has some of its settings, and its ports show whether it runs. */
function foundOnHosts(run: Run, { name, requires }: Component): object | undefined {
  const identity = recordedIdentity(run.state, name);
  if (!identity || identity[`${name}.external`] === 'set') return undefined;
  const own = Object.entries(identity).filter(
    ([key, value]) => value !== UNSET && new RegExp(`^${name}\\.(?!seal)\\w+$`).test(key),
  );
  const settings = Object.fromEntries(own.map(([key, value]) => [key.slice(name.length + 1), value]));
  const stack = { ...run.stack, config: { ...run.config, [name]: { ...defaultsOf(name), ...settings } } };
  const runs = stack.hosts.some((host) =>
    requires?.(stack, host)?.ports.some(({ number }) => run.live(host.name).listening.has(number)),
  );
  return runs || withNeeds(run.leftOut).includes(name) ? settings : undefined;
}

/** These sections only give rights. Deleting one must take back what deleting each of its names would. */
export function withEmptied(config: Config, state: State): Config {
  const emptied = (['jobs', 'access'] as const).filter(
    (name) => !config[name] && config.nomad && state.get(sectionKey(name)),
  );
  return { ...config, ...Object.fromEntries(emptied.map((name) => [name, {}])) };
}

/** Gives the run's configuration a section for each component that is installed and left out. No step is made for those. */
export function keepLeftOut(run: Run): void {
  const { state, config } = run;
  // What stands in for a missing file has left nothing out.
  const isUnrelated =
    Object.keys(config.hosts).length === 1 && config.name === 'local' && state.get(CLUSTER_NAME) !== 'local';
  const sections: Partial<Config> = {};
  for (const component of isUnrelated ? [] : run.components.filter(({ name }) => !config[name]).toReversed()) {
    const { name } = component;
    const noted = state.get(sectionKey(name));
    const settings: object | undefined = noted ? JSON.parse(noted) : foundOnHosts(run, component);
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
