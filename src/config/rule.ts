import { type Agent, AGENTS, type ComponentName } from './components.ts';
import { atLeast } from '../version.ts';
import type { Problem } from './faults.ts';
import { SECTION_ONLY, settingsAt } from './host-settings.ts';
import type { Config, Role } from './types.ts';

/** One check of meaning. It is passed over from the moment it reads a value that the schema refused. */
export type Rule = (config: Config) => Iterable<Problem>;

/** A component's use of another. */
export interface Need {
  on: ComponentName;
  /** Continues "needs a consul section, ...". */
  reason: string;
  /** Whether a configuration must have the other's section. Always, by default. */
  when?: (config: Config) => boolean;
  /** The other is used where it is there, and its section is never required. */
  optional?: boolean;
}

/** Whether warrenctl installs this service, rather than using one that already runs. */
export function manages(config: Config, component: ComponentName): boolean {
  const section = config[component];
  return section !== undefined && !('external' in section && section.external);
}

export function managesAgents(config: Config): boolean {
  return AGENTS.some((name) => manages(config, name));
}

export function hostsWith(config: Config, role: Role): string[] {
  return Object.keys(config.hosts).filter((name) => config.hosts[name]?.roles.includes(role));
}

/** What holds alike for Consul, Vault and Nomad. */
export function agentRules(agent: Agent, oldest: (config: Config) => string): Rule[] {
  return [
    function* needsServer(config) {
      if (!manages(config, agent) || hostsWith(config, 'server').length > 0) return;
      const message = 'needs a host with the role server. For one that already runs, give external.address';
      yield { path: [agent], message };
    },
    function* externalIsLeftAlone(config) {
      const section: Record<string, unknown> | undefined = config[agent];
      if (!section?.external) return;
      for (const key of ['binary', 'config', 'seal']) {
        if (Object.keys(section[key] ?? {}).length === 0) continue;
        yield { path: [agent, key], message: `cannot go with external: warrenctl does not set up that ${agent}` };
      }
    },
    function* hostsSettingsApply(config) {
      for (const [name, host] of Object.entries(config.hosts)) {
        const [own, path] = [host[agent], ['hosts', name, agent]];
        if (!own) continue;
        const runs = { consul: true, vault: host.roles.includes('server'), nomad: host.roles.length > 0 }[agent];
        if (!manages(config, agent) || !runs)
          yield { path, message: `has no effect: warrenctl runs no ${agent} on that host` };
        for (const key of SECTION_ONLY[agent].filter((each) => settingsAt(own.config, each).length > 0))
          yield {
            path: [...path, 'config', ...key],
            message: `must be the same on all hosts. Set it in ${agent}.config`,
          };
      }
    },

    function* isRecentEnough(config) {
      const version = config[agent]?.version;
      if (version === undefined || atLeast(version, oldest(config))) return;
      yield { path: [agent, 'version'], message: `should be ${oldest(config)} or later, not ${version}` };
    },
  ];
}
