import { chmod, mkdir, readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { blocksFor } from '../components/jobs/blocks.ts';
import { scraperCredentials } from '../components/monitoring/credentials.ts';
import { rabbitmqLogins } from '../components/rabbitmq/access/credentials.ts';
import { suggestion } from '../config/nearest.ts';
import type { Issued, ManagementLogin } from '../engine/lifecycle/parts.ts';
import type { Run } from '../engine/run.ts';
import { offlineStack } from '../engine/stack.ts';
import { codeOf, Failure, messageOf, UsageFailure } from '../errors.ts';
import { CLUSTER_ID } from '../state/generation.ts';
import { UNFINISHED, writePrivateFile } from '../state/private-file.ts';
import { json } from '../text/escape.ts';
import type { Project } from '../project/project.ts';
import { confirmed, type Scope, withRun } from './session/index.ts';

type Reach = Omit<Scope, 'components'>;

/** What was written. It holds no secret. */
export interface Credentials {
  folder: string;
  files: string[];
  /** When the certificate and the login end. */
  expires?: string;
  /** For a login from Vault: what `vault lease revoke` takes. */
  lease?: string;
  /** For people: where the files go next. */
  advice?: string;
}

const MANAGEMENT_FILES = ['ca.pem', 'management.json'];
const IGNORE = '.gitignore';

/** These need only some host to answer, so they work while one is down. */
function withLogins<T>(project: Project, reach: Reach, work: (run: Run) => Promise<T>): Promise<T> {
  return withRun(project, { ...reach, components: ['rabbitmq'] }, { lenient: true }, work);
}

/** The folder is closed to others and kept out of git, which must not happen to one that holds anything else. */
async function refuseIfInUse(folder: string, own: readonly string[]): Promise<void> {
  const names = await readdir(folder).catch((error: unknown): string[] => {
    if (codeOf(error) === 'ENOENT') return [];
    throw new UsageFailure(`${folder} cannot hold credentials: ${messageOf(error)}`, 'Name another with --out.');
  });
  const isEarlier = names.includes(IGNORE);
  const other = names.find(
    (name) => !isEarlier || !(name === IGNORE || own.includes(name) || name.endsWith(UNFINISHED)),
  );
  if (other)
    throw new UsageFailure(`${folder} holds other files, such as ${other}.`, 'Name a new or empty folder with --out.');
}

async function writeFolder(folder: string, files: Issued['files']): Promise<Credentials> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await chmod(folder, 0o700);
    for (const [name, content] of Object.entries({ [IGNORE]: '*\n', ...files }))
      await writePrivateFile(join(folder, name), content);
  } catch (error) {
    throw new Failure(`The credentials cannot be written: ${messageOf(error)}`, 'Name another folder with --out.');
  }
  return { folder, files: Object.keys(files) };
}

/** The administrator's login, and where to use it. */
export function managementLogin(project: Project, reach: Reach = {}): Promise<ManagementLogin> {
  return withLogins(project, reach, rabbitmqLogins.administrator);
}

function requireApplication({ config }: Project, name: string): void {
  const names = rabbitmqLogins.applications(config);
  if (names.includes(name)) return;
  if (name === 'monitoring' && !config.monitoring)
    throw new UsageFailure(`The configuration has no ${name} section.`, `Add \`${name}:\` to it, and apply.`);
  const cure = names.length > 0 ? suggestion(name, names) : rabbitmqLogins.howToDeclare;
  throw new UsageFailure(`There is no application named ${name}.`, cure);
}

/** The `vault` and `template` blocks that give a task of one of an application's jobs its credentials, as HCL. */
export async function nomadBlocks(
  project: Project,
  { application, ...reach }: Reach & { application: string },
): Promise<string> {
  requireApplication(project, application);
  // They depend on the version of Nomad that runs.
  return withLogins(project, reach, async (run) => rabbitmqLogins.taskBlocks(run, application));
}

/** All the blocks that give a task of a job in `jobs` its secrets, its certificate, the toggles and its applications' files. */
export function jobBlocks({ config }: Project, name: string): string {
  const names = Object.keys(config.jobs ?? {});
  const job = names.includes(name) ? config.jobs?.[name] : undefined;
  if (job) return blocksFor(offlineStack(config, { withHosts: false }), name, job);
  throw new UsageFailure(
    `There is no job named ${name} in jobs.`,
    names.length > 0 ? suggestion(name, names) : 'Add it there, and apply.',
  );
}

/** Writes new credentials for an application or a component, or else the management login, into a folder that only its owner can read. */
export async function credentials(
  project: Project,
  { application: name, out, agent, ...reach }: Reach & { application?: string; out?: string; agent?: boolean } = {},
): Promise<Credentials> {
  const folder = resolve(out ?? join('credentials', name ?? '_management'));
  if (agent && (name === undefined || name === 'monitoring'))
    throw new UsageFailure('--agent needs the name of an application.');
  if (name === undefined) {
    await refuseIfInUse(folder, MANAGEMENT_FILES);
    const { ca, ...login } = await managementLogin(project, reach);
    return writeFolder(folder, { 'ca.pem': ca, 'management.json': json(login) });
  }
  if (name === 'monitoring' && project.config.monitoring) {
    const { fileNames, issue, advice } = scraperCredentials;
    await refuseIfInUse(folder, fileNames);
    const files = await withRun(project, { ...reach, components: [name] }, { lenient: true }, issue);
    return { ...(await writeFolder(folder, files)), advice };
  }
  requireApplication(project, name);
  await refuseIfInUse(folder, rabbitmqLogins.fileNames);
  if (agent) {
    const files = await withLogins(project, reach, (run) => rabbitmqLogins.agentFiles(run, name));
    const advice =
      'Copy the folder to where the program runs, and run `vault agent -config=agent.hcl` in it. That writes url and the PEM files.';
    return { ...(await writeFolder(folder, files)), advice };
  }
  return withLogins(project, reach, (run) =>
    rabbitmqLogins.issue(run, name, async ({ files, expires, lease }) => ({
      ...(await writeFolder(folder, files)),
      expires,
      lease,
    })),
  );
}

/** Changes the administrator's password. `resumed` says that it finished an earlier rotation. */
export function rotate(project: Project, reach: Reach = {}): Promise<{ username: string; resumed: boolean }> {
  const manner = { command: ['rotate', 'admin'], lenient: true, saves: true, locks: true };
  return withRun(project, { ...reach, components: ['rabbitmq'] }, manner, async (run) => {
    await confirmed(run, [
      { target: 'rabbitmq', action: 'rotate', kind: 'admin', name: "(the administrator's password)" },
    ]);
    const rotated = await rabbitmqLogins.rotate(run);
    // The password is in Vault alone. With this, a copy of the state is behind after every kind of rotation.
    if (run.state.get(CLUSTER_ID)) run.state.set('public/rotated/admin', new Date().toISOString());
    await run.state.save();
    return rotated;
  });
}
