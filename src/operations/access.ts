// Gives out, lists and takes back the files with which people log in.
import { resolve } from 'node:path';
import { requireFree, writeNewFile } from '../archive/new-file.ts';
import { directorySchema } from '../components/access/directory.ts';
import { newSecret } from '../components/access/login.ts';
import { directoryPath, loginRole, nameOf, PROBE } from '../components/access/names.ts';
import { personResources } from '../components/access/person.ts';
import { knownPeople, removePerson, revocation } from '../components/access/revoke.ts';
import type { Person } from '../components/access/section.ts';
import { brokersApart } from '../components/access/shared.ts';
import { trustedCas } from '../components/agent/certificates.ts';
import { vaultApi } from '../components/vault/client.ts';
import { disableLockout } from '../components/vault/login.ts';
import { suggestion } from '../config/nearest.ts';
import { hostsWith } from '../config/rule.ts';
import type { Change } from '../engine/resources.ts';
import { Run } from '../engine/run.ts';
import { Failure, UsageFailure } from '../errors.ts';
import { parseAnswer } from '../net/answer.ts';
import type { Project } from '../project/project.ts';
import type { Config } from '../project/schema.ts';
import { type ClusterScope, confirmed, withRun } from './session/index.ts';
import { accessFile } from './visit/access-file.ts';

/** Someone in the configuration's `access`, or who still has access. */
export interface Holder {
  name: string;
  /** Absent for a name that has left the configuration. The next `apply` revokes it. */
  role?: Person['role'];
  namespaces: string[];
  /** Their files that still work, the oldest first. The times are in ISO 8601. */
  files: { issued: string; expires: string; issuedBy: string }[];
}

/** These need only some server to answer, so they work while one is down. */
function withAccess<T>(
  project: Project,
  { progress, timeout }: ClusterScope,
  command: string[],
  work: (run: Run) => Promise<T>,
): Promise<T> {
  const hosts = hostsWith(project.config, 'server');
  return withRun(
    project,
    { progress, timeout, hosts, components: ['access'] },
    { command: ['access', ...command], lenient: true },
    work,
  );
}

function personNamed({ access = {} }: Config, name: string): Person | undefined {
  return Object.hasOwn(access, name) ? access[name] : undefined;
}

function unknownName({ access = {} }: Config, name: string): UsageFailure {
  const names = Object.keys(access);
  return new UsageFailure(
    `There is nobody named ${name} in access.`,
    names.length > 0 ? suggestion(name, names) : 'Add the name there, and apply.',
  );
}

/** Writes a new file with which someone logs in. Their earlier ones go on working. */
export async function issueAccess(
  project: Project,
  name: string,
  { out, ...scope }: ClusterScope & { out: string },
): Promise<{ file: string; role: Person['role']; expires: string }> {
  const [person, file] = [personNamed(project.config, name), resolve(out)];
  if (!person) throw unknownName(project.config, name);
  await requireFree(file, 'an access file');
  return withAccess(project, scope, ['issue', name], async (run) => {
    const vault = await vaultApi(run);
    const [stored, role] = await Promise.all([vault.settings(directoryPath(name)), vault.settings(loginRole(name))]);
    // Else the file would give another role, or last longer, than the configuration says.
    if (stored?.['role'] !== person.role || role?.['secret_id_ttl'] !== person.ttl)
      throw new Failure(`The cluster does not have ${name} as the configuration does.`, 'Run `warrenctl apply` first.');
    await confirmed(run, [{ target: 'access', action: 'issue', kind: 'file of', name }]);
    await disableLockout(vault, nameOf(name));
    const expires = new Date(Date.now() + person.ttl * 1000).toISOString();
    const directory = parseAnswer('Vault', directorySchema, stored);
    const text = accessFile({
      name,
      expires,
      secret: await newSecret(run, name),
      ca: await trustedCas(run),
      directory,
    });
    await writeNewFile(file, text, 'an access file');
    return { file, role: person.role, expires };
  });
}

/** Who has access, and until when. */
export function listAccess(project: Project, scope: ClusterScope = {}): Promise<Holder[]> {
  return withAccess(project, scope, ['list'], async (run) => {
    const [vault, known] = [await vaultApi(run), await knownPeople(run)];
    const names = [...new Set([...Object.keys(run.config.access ?? {}), ...known])].filter((name) => name !== PROBE);
    return run.onEach(names, async (name) => {
      const { role, namespaces = [] } = personNamed(run.config, name) ?? {};
      const files = (known.includes(name) ? await vault.secretIds(loginRole(name)) : [])
        .filter(({ expiration_time }) => Date.parse(expiration_time) > Date.now())
        .map(({ creation_time, expiration_time, metadata }) => ({
          issued: new Date(creation_time).toISOString(),
          expires: new Date(expiration_time).toISOString(),
          issuedBy: metadata['issued_by'] ?? '',
        }));
      return { name, role, namespaces, files: files.sort((a, b) => a.issued.localeCompare(b.issued)) };
    });
  });
}

/** Ends someone's files, and every login that came from them. A name that is still in the configuration can get a new file. */
export function revokeAccess(project: Project, name: string, scope: ClusterScope = {}): Promise<{ changes: Change[] }> {
  return withAccess(project, scope, ['revoke', name], async (run) => {
    const person = personNamed(run.config, name);
    if (!person && !(await knownPeople(run)).includes(name)) throw unknownName(run.config, name);
    const changes = [revocation(name)];
    await confirmed(run, changes);
    const cure = `Not all of it has ended. Bring back what is down, and run \`warrenctl access revoke ${name}\` again.`;
    await run.waitFor(`the access of ${name} to end`, () => removePerson(run, name), { limit: 'brief', cure });
    // With no file, all this lets nobody in.
    for (const resource of person ? [brokersApart, ...personResources(run.stack, name, person)] : [])
      await run.waitFor(
        `${resource.kind} ${resource.name}`,
        async () => void (await (await resource.observe(run))?.perform()),
      );
    return { changes };
  });
}
