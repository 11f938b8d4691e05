import { createInterface } from 'node:readline/promises';
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { onExit } from 'signal-exit';
import { type Access, loadAccess } from '../operations/visit/access-file.ts';
import { DEFAULT_FILE, load, type Project, singleHost } from '../project/project.ts';
import type { Confirm, Scope } from '../operations/session/index.ts';
import { timeoutSeconds } from '../operations/session/timeout.ts';
import type { ComponentName } from '../config/components.ts';
import { componentNames } from '../config/component-names.ts';
import { warningsOf } from '../project/warnings.ts';
import { UsageFailure } from '../errors.ts';
import { isInteractive } from '../terminal.ts';
import { formatBriefly, summariseChanges } from './changes.ts';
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
  timeout?: string;
  yes?: boolean;
  dryRun?: boolean;
  access?: string;
  via?: string;
}

/** The configuration files. Where there is none, `standIn` names the components of one host with defaults. */
export async function openProject(options: CommonOptions, standIn: ComponentName[] = []): Promise<Project> {
  if (
    options.access !== undefined ||
    (process.env['WARREN_ACCESS'] && !options.config && !existsSync(DEFAULT_FILE) && standIn.length === 0)
  ) {
    throw new UsageFailure(
      'An access file serves env, status, queues and tunnel, whatever its role.',
      'This command needs the configuration, the state folder and root on the hosts.',
    );
  }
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

/** An operation of the API. It gets the command's own flags as they are, since its options have the same names. */
type Operation<Flags, T> = (
  project: Project,
  scope: Omit<Flags, 'timeout'> & Scope & { progress: Display },
) => Promise<T>;

/** Runs a command that connects, with its progress on standard error. */
export async function withScope<Flags extends CommonOptions, T>(
  operands: string[],
  options: Flags,
  work: Operation<Flags, T>,
): Promise<T> {
  const components = componentNames(operands);
  const timeout = timeoutSeconds(options.timeout);
  const project = await openProject(options, options.local ? components : []);
  // With `--local`, this machine is the host that is named, or else the one that has its name.
  const own = hostname().split('.')[0]?.toLowerCase() ?? '';
  const hosts = options.host ?? (options.local && own in project.config.hosts ? [own] : undefined);
  const progress = await createProgress(options.verbose ?? false);
  const forget = onExit((_, signal) => {
    if (!signal) return;
    progress.stop();
    warn('\nInterrupted. Each host finishes the step that it has begun. Run again to go on.');
  });
  try {
    return await work(project, { ...options, components, hosts, timeout, progress });
  } finally {
    forget();
    progress.stop();
  }
}

/** The same for one that also takes an access file. A configuration that is named wins over `WARREN_ACCESS`. */
export async function withSource<Flags extends CommonOptions, T>(
  operands: string[],
  options: Flags,
  work: (source: Project | Access, scope: Parameters<Operation<Flags, T>>[1]) => Promise<T>,
): Promise<T> {
  const file =
    options.access ?? (options.config || options.local ? undefined : process.env['WARREN_ACCESS'] || undefined);
  if (file === undefined) {
    if (options.via !== undefined)
      throw new UsageFailure('--via goes only with an access file.', 'Put a ProxyJump in your SSH configuration.');
    return withScope(operands, options, work);
  }
  const [components, timeout] = [componentNames(operands), timeoutSeconds(options.timeout)];
  const [access, progress] = await Promise.all([loadAccess(file), createProgress(options.verbose ?? false)]);
  return work(access, { ...options, components, hosts: options.host, timeout, progress }).finally(() =>
    progress.stop(),
  );
}

/** The same for one that shows its plan on standard error and, without `--yes`, asks. `warning` comes before the question. */
export function withConsent<Flags extends CommonOptions, T>(
  operands: string[],
  options: Flags,
  work: Operation<Flags, T>,
  warning = '',
): Promise<T> {
  return withScope(operands, options, (project, scope) => {
    // Without a terminal there is nobody to ask, which is better found out before connecting.
    if (!options.yes && !options.dryRun && !isInteractive())
      throw new UsageFailure('This asks before it changes anything, and there is no terminal to ask on.', 'Add --yes.');
    const confirm: Confirm = async (changes) => {
      scope.progress.stop();
      scope.progress.beginChanges();
      if (options.yes) {
        scope.progress.note(`Planned ${summariseChanges(changes)}`);
        const grave = changes.filter(({ irreversible }) => irreversible);
        if (grave.length > 0) process.stderr.write(`This cannot be undone:\n${formatBriefly(grave)}\n`);
        return true;
      }
      process.stderr.write(`${formatBriefly(changes)}\n`);
      const which = changes.length === 1 ? 'this change' : `these ${changes.length} changes`;
      return /^y(es)?$/i.test((await ask(`${warning} Make ${which}? [y/N] `.trimStart())) ?? '');
    };
    return work(project, { ...scope, confirm });
  });
}

/** Asks on the terminal. Ctrl-D and Ctrl-C give undefined. */
export async function ask(question: string): Promise<string | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<undefined>((resolve) => terminal.once('close', () => resolve(undefined)));
  try {
    return (await Promise.race([terminal.question(question).catch(() => undefined), closed]))?.trim();
  } finally {
    terminal.close();
  }
}
