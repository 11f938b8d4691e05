import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { onExit } from 'signal-exit';
import { DEFAULT_FILE, load, type Project, singleHost } from '../api/project.ts';
import type { Confirm, Scope } from '../api/session.ts';
import { timeoutSeconds } from '../api/session/timeout.ts';
import type { ComponentName } from '../components/names.ts';
import { componentNames } from '../config/component-names.ts';
import { warningsOf } from '../config/warnings.ts';
import { UsageFailure } from '../errors.ts';
import { isInteractive } from '../terminal.ts';
import { createProgress, type Display } from './progress.ts';
import { confirmation } from './prompt.ts';
import { warn } from './style.ts';

/** The options that every command but `init` takes. */
export interface CommonOptions {
  config?: string[];
  host?: string[];
  local?: boolean;
  platform?: string;
  json?: boolean;
  verbose?: boolean;
  timeout?: string;
  yes?: boolean;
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
  const timeout = timeoutSeconds(options.timeout);
  const project = await openProject(options, options.local ? components : []);
  const progress = await createProgress(options.verbose ?? false);
  const forget = onExit((_, signal) => {
    if (!signal) return;
    progress.stop();
    warn('\nInterrupted. Each host finishes the step that it has begun. Run again to go on.');
  });
  try {
    return await work(project, {
      components,
      hosts: hostsOf(project, options),
      local: options.local,
      timeout,
      progress,
    });
  } finally {
    forget();
    progress.stop();
  }
}

/** The same for one that shows its plan and asks. `warning` comes before the question. */
export function withConsent<T>(
  command: string,
  operands: string[],
  options: CommonOptions,
  work: (project: Project, scope: Scope & { confirm: Confirm }) => Promise<T>,
  warning = '',
): Promise<T> {
  return withScope(operands, options, (project, scope) => {
    // Without a terminal there is nobody to ask, which is better found out before connecting.
    if (!options.yes && !isInteractive())
      throw new UsageFailure(
        `${command} asks before it changes anything, and there is no terminal to ask on.`,
        'Add --yes.',
      );
    return work(project, { ...scope, confirm: confirmation(scope.progress, options.yes, `${warning} Make`.trim()) });
  });
}
