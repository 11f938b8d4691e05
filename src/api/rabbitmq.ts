import { chmod, mkdir, readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { rootCertificate } from '../components/pki/authority.ts';
import { adminLogin } from '../components/rabbitmq/brokers.ts';
import { CLIENT_FILES, clientFiles, expiryOf, type Files } from '../components/rabbitmq/client-files.ts';
import { endToken, issueGrant, vaultAs } from '../components/rabbitmq/grant.ts';
import { managementAddress } from '../components/rabbitmq/names.ts';
import { rotatePassword } from '../components/rabbitmq/rotation.ts';
import type { Application } from '../components/rabbitmq/schema.ts';
import { suggestion } from '../config/nearest.ts';
import { lockHosts } from '../engine/guards.ts';
import type { Run } from '../engine/run.ts';
import { codeOf, Failure, messageOf, UsageFailure } from '../errors.ts';
import { Refused } from '../net/api.ts';
import { UNFINISHED, writePrivateFile } from '../state/private-file.ts';
import { json } from '../text/escape.ts';
import type { Project } from './project.ts';
import { type Scope, withRun } from './session.ts';

type Reach = Omit<Scope, 'components'>;

/** What was written. It holds no secret. */
export interface Credentials {
  folder: string;
  files: string[];
  /** When the certificate and the login end. */
  expires?: string;
  /** For a login from Vault: what `vault lease revoke` takes. */
  lease?: string;
}

export interface ManagementLogin {
  address: string;
  username: string;
  password: string;
  /** The root CA, as PEM. */
  ca: string;
}

const MANAGEMENT_FILES = ['ca.pem', 'management.json'];
const IGNORE = '.gitignore';

/** These need only some host to answer, so they work while one is down. */
function withBrokers<T>(project: Project, reach: Reach, work: (run: Run) => Promise<T>): Promise<T> {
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

async function writeFolder(folder: string, files: Files): Promise<Credentials> {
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

function applicationOf({ config }: Project, name: string): Application {
  const all = config.rabbitmq?.applications ?? {};
  const found = Object.hasOwn(all, name) ? all[name] : undefined;
  if (found) return found;
  const names = Object.keys(all);
  throw new UsageFailure(
    `There is no application named ${name}.`,
    names.length > 0 ? suggestion(name, names) : 'Declare it under rabbitmq.applications, and apply.',
  );
}

async function writeApplication(
  run: Run,
  name: string,
  application: Application,
  folder: string,
): Promise<Credentials> {
  const vault = await vaultAs(run, name, application.ttl);
  let keepsToken = false;
  try {
    const grant = await issueGrant(run, vault, name, application);
    const files = await clientFiles(run.config, name, application, grant, await rootCertificate(run));
    const written = await writeFolder(folder, files);
    // A login lives only as long as the token that got it. Nobody is given that token.
    keepsToken = grant.login !== undefined;
    return { ...written, expires: expiryOf(grant), lease: grant.login?.lease };
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    throw new Failure(error.message, 'Run `warrenctl apply rabbitmq`, which sets an application up and checks it.');
  } finally {
    if (!keepsToken) run.onClose(() => endToken(vault));
  }
}

/** The administrator's login, and where to use it. */
export function managementLogin(project: Project, reach: Reach = {}): Promise<ManagementLogin> {
  return withBrokers(project, reach, async (run) => ({
    address: managementAddress(run.config),
    ...(await adminLogin(run)),
    ca: await rootCertificate(run),
  }));
}

/** Writes new credentials for an application, or else the management login, into a folder that only its owner can read. */
export async function credentials(
  project: Project,
  { application: name, out, ...reach }: Reach & { application?: string; out?: string } = {},
): Promise<Credentials> {
  const folder = resolve(out ?? join('credentials', name ?? '_management'));
  if (name === undefined) {
    await refuseIfInUse(folder, MANAGEMENT_FILES);
    const { ca, ...login } = await managementLogin(project, reach);
    return writeFolder(folder, { 'ca.pem': ca, 'management.json': json(login) });
  }
  const application = applicationOf(project, name);
  await refuseIfInUse(folder, CLIENT_FILES);
  return withBrokers(project, reach, (run) => writeApplication(run, name, application, folder));
}

/** Changes the administrator's password in Vault and in RabbitMQ. `resumed` says that it finished an earlier rotation. */
export function rotate(project: Project, reach: Reach = {}): Promise<{ username: string; resumed: boolean }> {
  return withBrokers(project, reach, async (run) => {
    await lockHosts(run);
    return rotatePassword(run);
  });
}
