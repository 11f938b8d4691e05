import { dirname, resolve } from 'node:path';
import type { ComponentName } from '../config/components.ts';
import { loadConfig, parseConfig } from './load.ts';
import { withNeeds } from '../config/needs.ts';
import type { Config } from './schema.ts';
import { standInFor } from './stand-ins.ts';

/** A checked configuration, and where its state is kept. */
export interface Project {
  config: Config;
  stateFolder: string;
  /** The files that it was read from, as absolute paths. */
  files?: string[];
}

export const DEFAULT_FILE = 'warren.yaml';

/** Reads configuration files, of which later ones override earlier ones. By default the state is kept beside the first. */
export async function load(files: string | string[] = DEFAULT_FILE): Promise<Project> {
  const paths = [files].flat();
  const config = await loadConfig(paths);
  const stateFolder = config.state.folder ?? resolve(dirname(paths[0] ?? '.'), '.warren');
  return { config, stateFolder, files: paths.map((path) => resolve(path)) };
}

/** What stands in for a configuration file: one host named `local`, with the defaults of the components. */
export function singleHost(components: ComponentName[]): Project {
  const sections = withNeeds(components).map((name) => [name, standInFor(name)]);
  const config = parseConfig({
    version: 1,
    name: 'local',
    hosts: { local: { roles: ['server', 'worker'] } },
    ...Object.fromEntries(sections),
  });
  return { config, stateFolder: resolve('.warren') };
}
