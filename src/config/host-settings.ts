// A host's own settings for an agent, over those of the agent's section.
import type { Config } from './types.ts';
import type { Agent } from './components.ts';

/** These say which cluster an agent is of, or where its data is. They hold for all hosts alike. */
export const SECTION_ONLY: Record<Agent, string[][]> = {
  consul: [['datacenter'], ['primary_datacenter'], ['domain'], ['data_dir'], ['node_name'], ['node_id'], ['server']],
  vault: [['storage'], ['seal']],
  nomad: [
    ['datacenter'],
    ['region'],
    ['data_dir'],
    ['name'],
    ['server', 'data_dir'],
    ['server', 'authoritative_region'],
    ['client', 'state_dir'],
  ],
};

type Settings = Record<string, unknown>;

const isTable = (value: unknown): value is Settings =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** As with configuration files: tables merge, and anything else is replaced. */
function laidOver(under: Settings, over: Settings): Settings {
  const merged = Object.entries(over).map(([key, value]) => {
    const below = Object.hasOwn(under, key) ? under[key] : undefined;
    return [key, isTable(below) && isTable(value) ? laidOver(below, value) : value];
  });
  return { ...under, ...Object.fromEntries(merged) };
}

export function hostSettings(config: Config, agent: Agent, host: string): { config: Settings; allow_files: string[] } {
  const [section, own] = [config[agent], config.hosts[host]?.[agent]];
  return {
    config: laidOver(section?.config ?? {}, own?.config ?? {}),
    allow_files: [...new Set([...(section?.allow_files ?? []), ...(own?.allow_files ?? [])])],
  };
}

/** What is at a path of a program's settings. In their JSON form, any block may also be a list of blocks. */
export function settingsAt(settings: unknown, [key, ...rest]: string[]): unknown[] {
  if (Array.isArray(settings)) return settings.flatMap((block) => settingsAt(block, key ? [key, ...rest] : []));
  if (settings === undefined || settings === null) return [];
  return key ? settingsAt(Object(settings)[key], rest) : [settings];
}

/**
 * Each table as a list of one, which HCL reads as a block. Else it takes a table that holds only tables for the labels of
 * one block, and Nomad refuses `client: { host_volume: { web: { ... } } }`.
 */
export function asBlocks(settings: Settings): Settings {
  const block = (value: unknown): unknown =>
    isTable(value)
      ? [asBlocks(value)]
      : Array.isArray(value)
        ? value.map((item) => (isTable(item) ? asBlocks(item) : item))
        : value;
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, block(value)]));
}
