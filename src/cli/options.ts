import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { onExit } from 'signal-exit';
import { DEFAULT_FILE, load, type Project, singleHost } from '../api/project.ts';
import type { Scope } from '../api/session.ts';
import type { ComponentName } from '../components/names.ts';
import { componentNames } from '../config/component-names.ts';
import { warningsOf } from '../config/warnings.ts';
import { UsageFailure } from '../errors.ts';
import { createProgress, type Display } from './progress.ts';
import { warn } from './style.ts';

/** The options that every command but `init` takes. */
export interface CommonOptions {
  config?: string[];
  host?: string[];
  local?: boolean;
  platform?: string;
  json?: boolean;
  verbose?: boolean;
}

/** The configuration files. Where there is none, `standIn` names the components of one host with defaults. */
export async function openProject(options: CommonOptions, standIn: ComponentName[] = []): Promise<Project> {
  if (options.config || existsSync(DEFAULT_FILE)) {
    const project = await load(options.config);
    for (const warning of warningsOf(project.config)) warn(`Warning: ${warning}`);
    return project;
  }
  if (standIn.length > 0) return singleHost(standIn);
  throw new UsageFailure(
    `There is no ${DEFAULT_FILE} here.`,
    'Write one with `warrenctl init`, or name one with -c. For DNS on this machine alone: `warrenctl apply dns --local`.',
  );
}

/** With `--local`, this machine is the host that is named, or else the one that has its name. */
function hostsOf({ config }: Project, { host, local }: CommonOptions): string[] | undefined {
  const own = hostname().split('.')[0]?.toLowerCase() ?? '';
  return host ?? (local && own in config.hosts ? [own] : undefined);
}

/** Runs a command that connects, with its progress on standard error. */
export async function withScope<T>(
  operands: string[],
  options: CommonOptions,
  work: (project: Project, scope: Scope & { progress: Display }) => Promise<T>,
): Promise<T> {
  const components = componentNames(operands);
  const project = await openProject(options, options.local ? components : []);
  const progress = await createProgress(options.verbose ?? false);
  const forget = onExit((_, signal) => {
    if (!signal) return;
    progress.stop();
    warn('\nInterrupted. Each host finishes the step that it has begun. Run again to go on.');
  });
  try {
    return await work(project, { components, hosts: hostsOf(project, options), local: options.local, progress });
  } finally {
    forget();
    progress.stop();
  }
}
